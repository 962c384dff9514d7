"""The classes and functions that a saved file may name. Nothing outside the package is ever imported for one."""

import dataclasses
import re
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Any, NoReturn

from rtss.errors import RtssError
from rtss.runtime.moved import MOVED

# Where results, and what they hold, are defined.
_HOMES = re.compile(
    r"rtss\.(api|borrowing|components|covariates|epidemic|inference|models|policy|prediction|statespace"
    r"|options|reading\.(pairs|sequences|tallies)|output\.(summary|regression_tables)|runtime\.parallel)(\.[a-z]\w*)*"
)
# A fit calls the functions that it holds, so a file may only name these, which compute and do nothing else.
FUNCTIONS = {"rtss.models.likelihood._summed_loglike", "rtss.policy.estimators._residuals"}
METHODS = {"loglike", "parameter_table", "_daily_growth"}


class _StandIn:
    """Marks a class that takes the place of a user's component, where that is not defined."""


def full_name(thing: Any) -> str:
    return f"{thing.__module__}.{thing.__qualname__}"


def own_base(cls: type) -> type | None:
    """The class if it is the package's and may be saved; for a user's, the first such class that it derives from."""
    return next((base for base in cls.__mro__ if _HOMES.fullmatch(base.__module__)), None)


def own_class(name: str) -> type:
    module, _, last = name.rpartition(".")
    module, _, last = MOVED.get(module, {}).get(last, name).rpartition(".")
    found = vars(import_module(module)).get(last) if _HOMES.fullmatch(module) else None
    if not (isinstance(found, type) and own_base(found) is found):
        raise ValueError(f"{name!r} is no class of results")
    return found


def own_function(name: str) -> Callable[..., Any]:
    if name not in FUNCTIONS:
        raise ValueError(f"{name!r} is no function of a fit")
    module, _, last = name.rpartition(".")
    return getattr(import_module(module), last)


def own_method(owner: Any, name: str) -> Callable[..., Any]:
    if name not in METHODS or own_base(type(owner)) is None:
        raise ValueError(f"{name!r} is no method of a fit")
    return getattr(type(owner), name).__get__(owner)


def is_model(thing: Any) -> bool:
    """Whether it is the class of a model: the only class that a fit may hold, to make that model for new data."""
    return isinstance(thing, type) and "rtss.models.base.RtModel" in map(full_name, thing.__mro__)


def own_properties(value: Any) -> dict[str, Any]:
    """The values of those properties, such as ``name``, that a user's component overrides."""
    cls, base = type(value), own_base(type(value))
    names = dir(base) if cls is not base and _is_component(cls) else []
    overridden = (name for name in names if getattr(cls, name, None) is not getattr(base, name, None))
    return {name: getattr(value, name) for name in overridden if isinstance(getattr(cls, name), property)}


def outline(value: Any) -> dict[str, Any] | None:
    """Of the class of a user's component, all but the code: its fields, its constants, and its methods' names."""
    if not _is_component(cls := type(value)):
        return None
    fields = {
        each.name: (each.default if _is_constant(each.default) else None, dict(each.metadata))
        for each in dataclasses.fields(cls)
    }
    users = [base for base in reversed(cls.__mro__[:-1]) if own_base(base) is not base]
    members = {name: each for base in users for name, each in vars(base).items() if _is_member(name, fields)}
    constants = {name: each for name, each in (members | own_properties(value)).items() if _is_constant(each)}
    return {"fields": fields, "constants": constants, "methods": sorted(members.keys() - constants)}


def users_class(base: type, module: str, qualified: str, outlined: dict[str, Any] | None) -> type:
    """The subclass of this name that the user has defined last, in that module if there is one."""
    name = qualified.rpartition(".")[2]
    named: list[Any] = [cls for cls in _descendants(base) if cls.__name__ == name and not issubclass(cls, _StandIn)]
    named = [cls for cls in named if own_base(cls) is not cls]
    if outlined is not None:
        named = [cls for cls in named if {each.name for each in dataclasses.fields(cls)} == set(outlined["fields"])]
    if named:
        return ([cls for cls in named if cls.__module__ == module] or named)[-1]
    if outlined is None or not _is_component(base):
        _refuse(module, name)
    stand_in = _stand_in(base, module, name, **outlined)
    stand_in.__module__, stand_in.__qualname__ = module, qualified
    return stand_in


def _stand_in(
    base: type, module: str, name: str, fields: dict[str, Any], constants: dict[str, Any], methods: list[str]
) -> type:
    """A class that has the component's name and parameters, and asks for the real one when it is to compute."""
    if not all(_is_member(each, {}) for each in [*fields, *constants, *methods]) or not name.isidentifier():
        raise ValueError(f"the members of {name!r} are no plain names")
    if not all(map(_is_constant, [*constants.values(), *(default for default, _ in fields.values())])):
        raise ValueError(f"the constants of {name!r} are no plain values")
    declared = [(key, Any, dataclasses.field(default=value, metadata=about)) for key, (value, about) in fields.items()]
    members = constants | dict.fromkeys(methods, lambda *_, **__: _refuse(module, name))
    return dataclasses.make_dataclass(name, declared, bases=(base, _StandIn), namespace=members, frozen=True)


def _refuse(module: str, name: str) -> NoReturn:
    raise RtssError(
        f"This needs the class {name}, which was defined in {module!r}. A saved file holds no code: define or import "
        "that class, and then load the file again."
    )


def _descendants(cls: Any) -> Iterator[type]:
    for child in cls.__subclasses__():
        yield child
        yield from _descendants(child)


def _is_component(cls: type) -> bool:
    return "rtss.components.base.Component" in map(full_name, cls.__mro__)


def _is_member(name: str, fields: dict[str, Any]) -> bool:
    return name.isidentifier() and not name.startswith("__") and name not in fields


def _is_constant(value: Any) -> bool:
    return all(map(_is_constant, value)) if type(value) is tuple else isinstance(value, str | int | float | None)
