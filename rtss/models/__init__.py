"""The models, one to a module or folder. ``rtss.models.base`` says what a model supplies."""

import pkgutil

# What the models share. Every other module here holds the model of its name, with - for _.
_SHARED = {"base", "fit_check", "fits", "likelihood", "linear", "results"}


def model_names() -> list[str]:
    """The package's models, without importing any."""
    modules = (module.name for module in pkgutil.iter_modules(__path__))
    return [name.replace("_", "-") for name in modules if name not in _SHARED]
