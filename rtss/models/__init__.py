"""The models, one to a module. Each module offers ``fit_panel(panel, run, *, options...) -> PanelFit``."""

MODULES = {
    "renewal": "rtss.models.renewal",
    "growth": "rtss.models.growth",
    "long-difference": "rtss.models.long_difference",
    "signals": "rtss.models.signals",
    "duration": "rtss.models.duration",
    "exposure": "rtss.models.exposure",
    "grid": "rtss.models.grid",
}
