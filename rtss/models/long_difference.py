"""Rt from the growth, over several days, of counts that are summed over a window."""

from typing import Unpack

import numpy as np
import pandas as pd

from rtss import options as o
from rtss.covariates.outcomes import log_growth, reports_for_logs, tests_growth, window_kernel
from rtss.epidemic.delays import GrowthLink
from rtss.epidemic.panel import Panel
from rtss.errors import OptionError
from rtss.inference.parameters import Parameter
from rtss.models.linear import GrowthOptions, LinearModel, Specification, count_noise, one_region, sample_dates
from rtss.runtime.arrays import Floats
from rtss.statespace.system import System

_DEFAULT_WINDOW = 7
# The state holds about twice as many days as the window and the lag, and the work grows with its square.
_LONGEST_REACH = 60
_FEW_REPORTS = 4
_MEND = "Give more days with counts above zero, or a shorter window. Weekly reports need a window and a lag of 7."


class LongDifferenceModel(LinearModel, name="long-difference"):
    """The Kalman model of long differences of smoothed counts, as a statsmodels ``MLEModel``.

    Parameters
    ----------
    data : Series or Panel
        One region's new counts, by date.
    window : int, optional
        L1, the days over which the counts are summed; 7 by default.
    lag : int
        L2, the days between the two sums.
    errors : {"overlapping", "differenced", "independent"}
        See the notes. Only ``overlapping`` gives each day's Rt on its own date.
    floor : float, optional
        Take every count as it stands, and each sum as at least this.
    delay : days, (mean, sd), path or probabilities, optional
        As for ``GrowthModel``.

    Notes
    -----
    With K_t = Σ w_j k_t−j, ``endog`` is y_t = (log K_t − log K_t−L2) / L2, and R_t moves as in ``GrowthModel``::

        independent   y_t = γ (R_t − 1) + N(0, 2 sigma_k²)
        differenced   y_t = γ (R_t − 1) + ε_t − ε_t−L2
        overlapping   y_t = Σ_j w_j Σ_i<L2 [γ (R_t−j−i − 1) + ε_t−j−i − ε_t−j−i−1] / L2 + N(0, sigma_y²)

    Under the first two, R_t is an average of recent days, and trails by (L1 + L2 − 2) / 2 days.

    References
    ----------
    Schrimpf, P. (2020). CovidRt.jl. https://github.com/schrimpf/CovidRt.jl
    Its published posterior has ``independent`` errors.

    Examples
    --------
    >>> import rtss
    >>> model = rtss.LongDifferenceModel(rtss.read_panel("example", only="Alder"), window=7, lag=7)
    >>> model.param_names
    ['sigma_r0', 'sigma_r', 'sigma_k', 'sigma_y', 'rho', 'const', 'initial.const']
    """

    _term_options = (*LinearModel._term_options, "delay")
    _exact_errors = "overlapping"

    def __init__(
        self,
        data: Panel | pd.Series,
        *,
        window: o.OptionalWindow = None,
        lag: o.Lag = 1,
        window_weights: o.WindowWeights = None,
        errors: o.Errors = "overlapping",
        **options: Unpack[GrowthOptions],
    ) -> None:
        kernel = window_kernel(_DEFAULT_WINDOW if window is None else window, lag, window_weights)
        if window not in (None, len(kernel)):
            raise OptionError(f"window is {window}, but there are {len(kernel)} weights. Give only the weights.")
        if (lag + len(kernel) * (errors == "overlapping")) > _LONGEST_REACH:
            raise OptionError(f"The window and the lag reach back over {_LONGEST_REACH} days. Shorten them.")
        link, panel = GrowthLink.choose(**o.among(options, o.Link)), one_region(data)
        sums = o.among(options, o.Growth)
        sums.update(window=len(kernel), weights=window_weights, lag=lag)
        tests = sums.pop("tests")
        growth = log_growth(panel, drop_flagged=True, **sums)
        testing = 0.0 if tests is None else tests_growth(panel, None, tests, **sums)

        system = System(sample_dates(panel))
        series = system.add_series("growth", growth + 0 * testing)
        system.offset(series, testing)
        system.offset(series, -1, "gamma")
        shares = kernel / kernel.sum()
        parameters = _add_measurement(system, series, shares, lag, errors)
        label = f"Long-difference model (window {len(kernel)}, lag {lag}, {errors} errors)"
        trail = shares @ np.arange(len(shares)) + (lag - 1) / 2
        if trail and errors != "overlapping":
            label += f", whose Rt trails by {trail:.3g} days"
        reports, notes = reports_for_logs(panel, None, sums["floor"], sums["zeros"]), []
        unused = int(((reports["covers"] >= 7) & (reports["counts"] > 0))[growth.index[growth.isna()]].sum())
        if unused > _FEW_REPORTS:
            notes.append(
                f"{unused} reports of a week or more do not fit the window and the lag, and are not used. Weekly "
                "reports need --window 7 --lag 7; the growth model uses any."
            )
        spec = Specification.of(
            panel,
            reports,
            system,
            parameters,
            link=link,
            label=label,
            notes=notes,
            columns=[] if tests is None else [tests],
            measures_growth=True,
            mend=_MEND,
        )
        super().__init__(spec, generation_time=link.generation_time)


def _add_measurement(system: System, series: int, shares: Floats, lag: int, errors: str) -> list[Parameter]:
    """Add how the long difference measures Rt and the errors, and return the parameters of those."""
    overlapping = errors == "overlapping"
    for back, weight in enumerate(np.convolve(shares, np.full(lag, 1 / lag)) if overlapping else [1.0]):
        system.load(series, system.path(back), weight, "gamma")
    if errors == "independent":
        system.noise(series, 2**0.5, "sigma_k")
        return [count_noise()]
    difference = np.concatenate([[1], np.zeros(lag - 1), [-1]])
    for back, weight in enumerate(np.convolve(shares, difference) / lag if overlapping else difference):
        error = system.add_state(f"error.L{back}" if back else "error")
        system.initial(error, 1, "sigma_k")
        system.load(series, error, weight)
        if back:
            system.transition(error, error - 1, 1)
        else:
            system.shock(error, 1, "sigma_k")
    if not overlapping:
        return [count_noise()]
    # The log of a sum is not the sum of the logs; this noise stands for the difference.
    system.noise(series, 1, "sigma_y")
    return [count_noise(), Parameter("sigma_y", 0.02, "sd", "normal(0, 0.5)")]
