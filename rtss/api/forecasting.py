"""A panel in, a forecast out."""

from __future__ import annotations

from typing import Any

from rtss.api.estimation import estimate_to_forecast, to_panel
from rtss.prediction.forecasts import Forecast, Request
from rtss.prediction.quantiles import Quantiles


def forecast(
    data: Any,
    model: str = "renewal",
    *,
    horizon: int = 14,
    end: Any = None,
    quantiles: Quantiles = None,
    samples: int = 0,
    **options: Any,
) -> Forecast:
    """Forecast each region's counts and Rt.

    The model's own paths are blended with a regression that learns from all the regions and years of the data, so
    give as much of both as you have.

    Parameters
    ----------
    data
        The counts, as for ``estimate``.
    model
        The name of any model of ``estimate``.
    horizon
        The days to look ahead, up to 120.
    end
        Use nothing that happened or was reported after this day, which makes it a true forecast from that day.
    quantiles
        Levels between 0 and 1, or ``"hub"`` for the forecast hubs' 23. By default nine, from 0.025 to 0.975.
    samples
        How many sample paths to keep for each region.
    **options
        As for ``estimate``. ``population`` bounds the counts, and ``holidays`` and ``also`` inform the regression.

    Returns
    -------
    Forecast
        A region that cannot be forecast is named in its ``failures``, and the rest finish.

    Examples
    --------
    >>> import rtss
    >>> forecast = rtss.forecast("example-weekly", horizon=28, quantiles="hub", disease="influenza")
    >>> forecast.to_hub("wk inc flu hosp")["horizon"].unique().tolist()
    [0, 1, 2, 3]
    """
    request = Request.checked(horizon, quantiles, samples)
    panel = to_panel(data)
    panel = panel if end is None else panel.as_of(end).select(end=end)
    request.check_size(len(panel.regions))
    estimates = estimate_to_forecast(panel, model, **options)
    return estimates.forecast(horizon, quantiles=request.levels, samples=samples)
