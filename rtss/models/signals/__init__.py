"""One Rt, measured by cases, deaths, admissions and other signals."""

from rtss.models.signals.model import SignalsModel, fit_panel

__all__ = ["SignalsModel", "fit_panel"]
