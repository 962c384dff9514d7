"""The renewal model, which is the default: Rt from counts as they are really reported."""

from rtss.models.renewal.model import RenewalModel, fit_panel

__all__ = ["RenewalModel", "fit_panel"]
