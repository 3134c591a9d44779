"""Reads a pandas `Series` or `DataFrame` by its labels, without importing pandas."""

from collections.abc import Sequence
from typing import Any

from efce_spiel.errors import InvalidInputError


def is_labelled(value: object) -> bool:
    return hasattr(value, "axes") and hasattr(value, "to_numpy")


def labels_of(table: Any) -> list[list[Any]]:
    """Returns the labels along each axis."""
    return [axis.tolist() for axis in table.axes]


def aligned(table: Any, names: Sequence[Sequence[Any]], subject: str, numbered: bool = True) -> Any:
    """Puts each axis of a labelled table in the order of its `names`. Others stay as they are.

    If `numbered`, an axis may instead be labelled with the positions of its names.
    """
    if not is_labelled(table) or table.ndim != len(names):
        return table
    for axis, (labels, wanted) in enumerate(zip(labels_of(table), names, strict=True)):
        order = _order(labels, wanted) or _order(list(map(str, labels)), list(map(str, wanted)))
        if not order and numbered:
            order = _order(labels, range(len(wanted)))
        if not order:
            raise InvalidInputError(
                f"{subject}: the labels {labels!r:.80} do not match {list(wanted)!r:.80}. Use each "
                "of those once, or pass .to_numpy() to go by position."
            )
        table = table.take(order, axis=axis)
    return table


def _order(labels: list[Any], wanted: Sequence[Any]) -> list[int]:
    """The position of each wanted label. It is empty unless they match one to one."""
    if labels == list(wanted):
        return list(range(len(labels)))
    order = [labels.index(label) for label in wanted if label in labels]
    return order if len(set(order)) == len(labels) == len(wanted) else []
