"""Whether a panel's regions are fitted apart or borrow from each other, and by what."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from rtss.epidemic.panel import Panel
from rtss.epidemic.places import Places
from rtss.errors import OptionError
from rtss.models.base import RtModel
from rtss.models.results import PanelFit
from rtss.runtime.parallel import Run


def panel_fitter(
    model: type[RtModel], borrow: bool | None, places: Places, date_effects: bool
) -> Callable[..., PanelFit]:
    """What takes the place of the model's ``fit_panel``. Only the renewal model has a use for the places."""
    is_renewal = any(vars(base).get("model_name") == "renewal" for base in model.__mro__)
    if borrow is False and date_effects:
        raise OptionError("--date-effects is a path that regions share, which --no-borrow forbids. Leave one out.")
    if borrow and "date_effects" not in model.option_names():
        raise OptionError(f"The {model.model_name} model cannot use borrow (--borrow). Use the renewal model.")
    if not is_renewal:
        return partial(model.fit_panel, date_effects=True) if borrow else model.fit_panel
    if date_effects or (any(places) if borrow is None else borrow):
        from rtss.borrowing.fitting import fit_borrowing

        return partial(fit_borrowing, model, places, date_effects=True)  # type: ignore[arg-type]
    return model.fit_panel if borrow is False else partial(_fit_and_advise, model)


def _fit_and_advise(model: type[RtModel], panel: Panel, run: Run, **options: Any) -> PanelFit:
    from rtss.borrowing.advice import advice

    fit = model.fit_panel(panel, run, **options)
    return fit if fit.pooled else replace(fit, notes=[*fit.notes, *advice(fit.regions)])
