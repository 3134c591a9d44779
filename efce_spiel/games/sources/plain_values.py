"""The values in a user's rules: when two are the same, and how one is shown."""

import contextlib
import copy
import dataclasses
import enum
import inspect
import io
import numbers
import pickle
import types
from collections import deque
from collections.abc import Hashable, Mapping, Set, ValuesView
from typing import Any

import numpy as np

from efce_spiel.games.sources.labelled import is_labelled, labels_of

_SIMPLE = frozenset({str, int, bool, bytes, type(None)})
_NAN = object()  # Stands for every NaN, since a NaN does not equal even itself.


class IncomparableError(Exception):
    """There is no telling whether a value is the same as another."""


@dataclasses.dataclass(frozen=True)
class _Unhashable:
    value: Any = dataclasses.field(hash=False)


class Freezer:
    """Makes keys that cannot change, and that are equal for equal values. A list equals a tuple."""

    def __init__(self) -> None:
        self._contents: dict[Hashable, bytes] = {}  # Of each object that is its own key.

    def key(self, value: Any) -> Hashable:
        if type(value) in _SIMPLE:
            return value
        if isinstance(value, float):
            return float(value) if value == value else _NAN
        if isinstance(value, list | tuple | range | deque | ValuesView):
            return tuple(map(self.key, value))
        if isinstance(value, np.ndarray | np.generic):
            return self.key(value.tolist())
        if isinstance(value, Set):
            return frozenset(map(self.key, value))
        if isinstance(value, Mapping):
            return Mapping, frozenset(map(self.key, value.items()))
        if isinstance(value, numbers.Number | enum.Enum) or _is_code(value):
            return value if value == value else _NAN
        if is_labelled(value):
            return self.key([labels_of(value), value.to_numpy()])
        if hasattr(value, "tolist"):
            return self.key(value.tolist())
        return self._key_of_object(value)

    def _key_of_object(self, value: Any) -> Hashable:
        name = type(value).__qualname__  # The rules may define the class anew in each run.
        if isinstance(value, types.SimpleNamespace):
            return name, self.key(vars(value))
        has_equality = type(value).__eq__ is not object.__eq__
        if has_equality and _is_hashable(value) and (twin := snapshot(value)) is not value:
            return twin
        if has_equality and dataclasses.is_dataclass(value):
            fields = [field.name for field in dataclasses.fields(value) if field.compare]
            return name, self.key([getattr(value, field) for field in fields])
        if not _is_hashable(value):
            if (twin := snapshot(value)) is value:
                raise IncomparableError(f"A {name} cannot be compared with a copy of it")
            return _Unhashable(twin)
        contents = _contents_of(value)
        if self._contents.setdefault(value, contents) != contents:
            raise IncomparableError(f"A {name} has changed, but still counts as the same object")
        return value


def _is_code(value: Any) -> bool:
    return inspect.isclass(value) or inspect.isroutine(value) or inspect.ismodule(value)


def _is_hashable(value: Any) -> bool:
    try:
        hash(value)
    except TypeError:
        return False
    return True


class _ContentsPickler(pickle.Pickler):
    def persistent_id(self, value: Any) -> str | None:
        return str(hash(value)) if _is_code(value) else None  # Local code cannot be pickled.


def _contents_of(value: Any) -> bytes:
    buffer = io.BytesIO()
    try:
        _ContentsPickler(buffer).dump(value)
    except (TypeError, RecursionError, pickle.PicklingError):
        raise IncomparableError(f"A {type(value).__qualname__} does not show its state") from None
    return buffer.getvalue()


def snapshot(value: Any) -> Any:
    """A deep copy that equals the value. If there is none, the value itself."""
    if type(value) not in _SIMPLE and not isinstance(value, float):
        with contextlib.suppress(TypeError, ValueError):  # Arrays are neither equal nor unequal.
            if (twin := copy.deepcopy(value)) == value:
                return twin
    return value


def unshared(value: Any) -> Any:
    """A copy of a collection that the rules could change in place. Other objects are shared."""
    if type(value) in (list, tuple):
        return type(value)(map(unshared, value))
    if type(value) is dict:
        return {key: unshared(item) for key, item in value.items()}
    if isinstance(value, set | np.ndarray):
        return value.copy()
    return snapshot(value) if isinstance(value, list | dict) else value


def shown(value: Any) -> str:
    """A value as the user wrote it, but without quotes. A set is sorted, as its order is chance."""
    if isinstance(value, np.ndarray | np.generic):
        return shown(value.tolist())
    if isinstance(value, ValuesView):
        return shown(list(value))
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{shown(key)}: {shown(item)}" for key, item in value.items()) + "}"
    if isinstance(value, Set):
        return "{" + ", ".join(sorted(map(shown, value))) + "}"
    if type(value) in (list, tuple):
        items = ", ".join(map(shown, value))
        return f"[{items}]" if isinstance(value, list) else f"({items})"
    return str(value).encode(errors="replace").decode()  # C++ takes no lone surrogates.
