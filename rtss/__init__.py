"""The reproduction number Rt from case counts, and how policies shift it.

The names in ``__all__`` are the public interface. Each is imported on first use, so that the command starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rtss.runtime.moved import serve_old_names

if TYPE_CHECKING:
    from rtss import components as components
    from rtss.api.backtesting import backtest as backtest
    from rtss.api.delay_fit import delay as delay
    from rtss.api.estimates import Estimates as Estimates
    from rtss.api.estimation import estimate as estimate
    from rtss.api.forecasting import forecast as forecast
    from rtss.api.nowcasting import nowcast as nowcast
    from rtss.api.report_page import report as report
    from rtss.api.variant_fit import variants as variants
    from rtss.epidemic.panel import Panel as Panel
    from rtss.epidemic.simulation import simulate as simulate
    from rtss.errors import ConvergenceWarning as ConvergenceWarning
    from rtss.errors import DataError as DataError
    from rtss.errors import DataWarning as DataWarning
    from rtss.errors import FitError as FitError
    from rtss.errors import InferenceWarning as InferenceWarning
    from rtss.errors import OptionError as OptionError
    from rtss.errors import RtssError as RtssError
    from rtss.errors import RtssWarning as RtssWarning
    from rtss.models.duration import DurationModel as DurationModel
    from rtss.models.exposure import ExposureModel as ExposureModel
    from rtss.models.grid import GridModel as GridModel
    from rtss.models.growth import GrowthModel as GrowthModel
    from rtss.models.long_difference import LongDifferenceModel as LongDifferenceModel
    from rtss.models.renewal import RenewalModel as RenewalModel
    from rtss.models.signals import SignalsModel as SignalsModel
    from rtss.policy import PolicyRegression as PolicyRegression
    from rtss.policy import regression_table as regression_table
    from rtss.reading.reader import read_panel as read_panel
    from rtss.saving import load as load

    __version__: str

serve_old_names()

_HOMES = {
    "Panel": "epidemic.panel",
    "read_panel": "reading.reader",
    "load": "saving",
    "simulate": "epidemic.simulation",
    "estimate": "api.estimation",
    "forecast": "api.forecasting",
    "delay": "api.delay_fit",
    "variants": "api.variant_fit",
    "nowcast": "api.nowcasting",
    "report": "api.report_page",
    "Estimates": "api.estimates",
    "backtest": "api.backtesting",
    "RenewalModel": "models.renewal",
    "GrowthModel": "models.growth",
    "LongDifferenceModel": "models.long_difference",
    "SignalsModel": "models.signals",
    "DurationModel": "models.duration",
    "ExposureModel": "models.exposure",
    "GridModel": "models.grid",
    "PolicyRegression": "policy",
    "regression_table": "policy",
    "RtssError": "errors",
    "DataError": "errors",
    "OptionError": "errors",
    "FitError": "errors",
    "RtssWarning": "errors",
    "DataWarning": "errors",
    "ConvergenceWarning": "errors",
    "InferenceWarning": "errors",
}
__all__ = sorted([*_HOMES, "components"])


def _load(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("rtss")
    if name == "components":
        return import_module("rtss.components")
    if name not in _HOMES:
        raise AttributeError(f"module 'rtss' has no attribute {name!r}")
    return getattr(import_module(f"rtss.{_HOMES[name]}"), name)


# Hidden from type checkers, which would otherwise accept any name.
if not TYPE_CHECKING:
    __getattr__ = _load


def __dir__() -> list[str]:
    return __all__
