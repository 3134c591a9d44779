"""The values in a user's rules: when two are the same, and how one is shown."""

import copy
from collections.abc import Hashable, Mapping, Set, ValuesView
from typing import Any

import numpy as np

_SIMPLE = frozenset({str, int, bool, float, type(None)})


def frozen(value: Any) -> Hashable:
    """A copy that cannot change, and that equals those of equal values. A list equals a tuple."""
    if type(value) in _SIMPLE:
        return value
    if isinstance(value, np.ndarray | np.generic):
        return frozen(value.tolist())
    if isinstance(value, list | tuple | range | ValuesView):
        return tuple(map(frozen, value))
    if isinstance(value, Set):
        return frozenset(map(frozen, value))
    if isinstance(value, Mapping):
        return frozenset(map(frozen, value.items()))
    return value if isinstance(value, Hashable) else repr(value)


def unshared(value: Any) -> Any:
    """A copy, if the rules could change the value in place."""
    return copy.deepcopy(value) if isinstance(value, list | set | dict | np.ndarray) else value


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
