"""Objects that refer to each other, as a list of plain entries and the bytes of their arrays.

An entry is ``[kind, part, ...]``. A part is a number, a text, true, false or null; or ``[n]``, for the nth entry.

An object is saved as its attributes, and made again without its constructor. A class of the package that holds what
cannot be saved, as statsmodels' compiled filters, supplies ``_saved_state()`` and ``_restore(state)``.
"""

import hashlib
import math
from enum import Enum
from types import FunctionType, MethodType
from typing import IO, Any

import numpy as np

from rtss.errors import RtssError
from rtss.saving import classes
from rtss.saving.values import KINDS, kind_of

# Truth values, numbers, times and text: those arrays whose bytes point to nothing.
_PLAIN_ARRAYS = "biufcmMU"
_BUILT_IN = (tuple, str, list, dict)


class Writer:
    """``part(value)`` adds to ``entries``, and writes the bytes of arrays to the stream."""

    def __init__(self, arrays: IO[bytes]) -> None:
        self.entries: list[Any] = []
        self._arrays, self._written = arrays, 0
        # By id. The value is kept, lest another take its id.
        self._seen: dict[int, tuple[list[int], Any]] = {}
        self._offsets: dict[bytes, int] = {}
        self._kinds: dict[type, str | None] = {}
        self._classes: dict[type, list[int]] = {}
        self._within: list[str] = []

    def part(self, value: Any) -> Any:
        cls = type(value)
        if value is None or cls in (str, int, bool) or (cls is float and math.isfinite(value)):
            return value
        if id(value) not in self._seen:
            number = len(self.entries)
            self._seen[id(value)] = [number], value
            self.entries.append(None)
            self.entries[number] = self._entry(value, cls)
        return self._seen[id(value)][0]

    def _entry(self, value: Any, cls: type) -> list[Any]:
        if cls not in self._kinds:
            self._kinds[cls] = "object" if classes.own_base(cls) else kind_of(cls)
        if self._kinds[cls] == "object":
            return self._object(value, cls)
        if classes.is_model(value):
            return ["model", self._class(value)]
        try:
            kind, parts = self._apart(value, cls)
        except TypeError as error:
            where = f" in {self._within[-1]}" if self._within else ""
            raise RtssError(
                f"A .rtss file holds only data, and cannot hold {error}{where}. Use numbers, text, arrays or tables "
                "there; or end the name in .pickle, for a file that only you will open."
            ) from error
        return [kind, *map(self.part, parts)]

    def _apart(self, value: Any, cls: type) -> tuple[str, Any]:
        if cls is list:
            return "list", value
        if cls is dict:
            return "dict", [each for pair in value.items() for each in pair]
        if isinstance(value, np.ndarray) and value.dtype != object:
            return "array", self._array(value)
        if kind := self._kinds[cls]:
            return kind, KINDS[kind].parts(value)
        if cls is FunctionType and classes.full_name(value) in classes.FUNCTIONS:
            return "function", [classes.full_name(value)]
        if cls is MethodType and value.__name__ in classes.METHODS:
            return "method", [value.__self__, value.__name__]
        raise TypeError(f"the code of {value.__name__}" if hasattr(value, "__qualname__") else f"a {cls.__name__}")

    def _array(self, array: np.ndarray) -> list[Any]:
        if array.dtype.kind not in _PLAIN_ARRAYS or type(array) is not np.ndarray:
            raise TypeError(f"a {type(array).__name__} of {array.dtype}")
        order = "F" if np.isfortran(array) else "C"
        content = array.tobytes(order)  # type: ignore[arg-type]
        # Regions have much in common, such as their dates.
        if (digest := hashlib.sha256(content).digest()) not in self._offsets:
            self._offsets[digest] = self._written
            self._written += self._arrays.write(content)
        return [array.dtype.str, order, self._offsets[digest], *array.shape]

    def _class(self, cls: type, instance: Any = None) -> list[int]:
        if cls not in self._classes:
            base = classes.own_base(cls)
            users = [] if base is cls else [cls.__module__, cls.__qualname__, self.part(classes.outline(instance))]
            self._classes[cls] = [len(self.entries)]
            self.entries.append(["class", classes.full_name(base), *users])
        return self._classes[cls]

    def _object(self, value: Any, cls: type) -> list[Any]:
        if isinstance(value, Enum):
            return ["member", self._class(cls), value.name]
        base: Any = classes.own_base(cls)
        built_in = next((each for each in _BUILT_IN if issubclass(cls, each)), None)
        content = str.__str__(value) if built_in is str else built_in and built_in(value)
        state = getattr(base, "_saved_state", base.__getstate__)(value) or {}
        if isinstance(state, tuple):
            state = (state[0] or {}) | state[1]
        entry = ["object", self._class(cls, value), self.part(content)]
        for name, attribute in (state | classes.own_properties(value)).items():
            self._within.append(f"{cls.__name__}.{name}")
            entry += [name, self.part(attribute)]
            self._within.pop()
        return entry


class Reader:
    """Makes the values again. It calls only the builders of ``KINDS``, and the package's own ``_restore``."""

    def __init__(self, entries: list[Any], arrays: bytes) -> None:
        self._entries, self._arrays = entries, arrays
        self._made: dict[int, Any] = {}
        self._classes: dict[int, type] = {}
        self._unfinished: list[tuple[Any, Any, dict[str, Any]]] = []

    def whole(self, part: Any) -> Any:
        value = self._value(part)
        # Only now is all there that these may refer to.
        for restore, each, state in self._unfinished:
            restore(each, state)
        return value

    def _value(self, part: Any) -> Any:
        if not isinstance(part, list):
            return part
        [number] = part
        if number not in self._made:
            self._made[number] = self._make(number, *self._entries[number])
        return self._made[number]

    def _make(self, number: int, kind: str, *parts: Any) -> Any:
        values = map(self._value, parts)
        # What may be part of a circle is known by its number before it is filled.
        if kind == "list":
            self._made[number] = []
            self._made[number].extend(values)
        elif kind == "dict":
            self._made[number] = {}
            self._made[number].update(zip(values, values, strict=True))
        elif kind == "object":
            self._object(number, *parts)
        elif kind == "member":
            return self._class(parts[0]).__members__[parts[1]]
        elif kind == "model" and classes.is_model(model := self._class(*parts)):
            return model
        else:
            others: dict[str, Any] = {
                "array": self._array,
                "function": classes.own_function,
                "method": classes.own_method,
            }
            return (KINDS[kind].build if kind in KINDS else others[kind])(*values)
        return self._made[number]

    def _class(self, part: list[int]) -> Any:
        """Kept apart from the values, so that a file cannot put a class where a fit would call it."""
        [number] = part
        if number not in self._classes:
            _, name, *users = self._entries[number]
            base = classes.own_class(name)
            self._classes[number] = classes.users_class(base, *map(self._value, users)) if users else base
        return self._classes[number]

    def _array(self, name: str, order: Any, offset: int, *shape: int) -> np.ndarray:
        if (dtype := np.dtype(str(name))).kind not in _PLAIN_ARRAYS:
            raise ValueError(f"{name!r} is no plain array")
        flat = np.frombuffer(self._arrays, dtype, math.prod(shape), offset)
        return flat.astype(dtype.newbyteorder("=")).reshape(shape, order=order)

    def _object(self, number: int, class_part: list[int], content: Any, *attributes: Any) -> None:
        cls = self._class(class_part)
        built_in: Any = next((each for each in _BUILT_IN if issubclass(cls, each)), object)
        made = built_in.__new__(cls, *[self._value(content)] * (built_in in (tuple, str)))
        if number in self._made:  # Its content led back to it.
            return
        self._made[number] = made
        if built_in in (list, dict):
            built_in.__init__(made, self._value(content))
        state = dict(zip(attributes[::2], map(self._value, attributes[1::2]), strict=True))
        if any(isinstance(getattr(cls, name, None), FunctionType) for name in state):
            raise ValueError(f"a {cls.__name__} has attributes in the place of its methods")
        base = classes.own_base(cls)
        if restore := getattr(base, "_restore", None):
            self._unfinished.append((restore, made, state))
        elif hasattr(made, "__dict__") and not getattr(cls, "__slots__", ()):
            vars(made).update(state)
        else:
            for name, value in state.items():
                object.__setattr__(made, name, value)
