"""Where the classes of saved fits have gone. A pickle names each class by its module, so the old names must import."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

# By the module that a release saved it under: a class's name then, and its full name now.
MOVED = {
    "rtss.delays": {
        "Distribution": "rtss.epidemic.delays.Distribution",
        "GrowthLink": "rtss.epidemic.delays.GrowthLink",
    },
    "rtss.inference.kalman": {"Sparse": "rtss.statespace.kalman.Sparse"},
    "rtss.inference.region": {"Region": "rtss.statespace.region.RegionSystem"},
    "rtss.models.linear.inputs": {"Terms": "types.SimpleNamespace"},
    "rtss.models.signals.equations": {
        "_Loading": "rtss.inference.parameters.Parameter",
        "_SlowPersistence": "rtss.inference.parameters.Parameter",
    },
    "rtss.panel": {"Note": "rtss.epidemic.panel.Note", "Panel": "rtss.epidemic.panel.Panel"},
}


class _OldNames(MetaPathFinder, Loader):
    """Serves each module of ``MOVED``: the real one if it still exists, or an empty one, with the old names added."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name not in MOVED:
            return None
        real = PathFinder.find_spec(name, path)
        spec = real if real and real.loader else ModuleSpec(name, None, is_package=True)
        spec.loader_state, spec.loader = spec.loader, self
        return spec

    def exec_module(self, module: ModuleType) -> None:
        def moved(name: str) -> Any:
            if name not in MOVED[module.__name__]:
                raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
            home, _, new_name = MOVED[module.__name__][name].rpartition(".")
            return getattr(import_module(home), new_name)

        spec = module.__spec__
        if spec and spec.loader_state:
            module.__loader__ = spec.loader = spec.loader_state
            spec.loader_state.exec_module(module)
        vars(module)["__getattr__"] = moved


def serve_old_names() -> None:
    sys.meta_path.insert(0, _OldNames())
