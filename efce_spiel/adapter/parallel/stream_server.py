"""The child's half of a `Stream`: one thread produces items, and the parent takes them."""

import contextlib
import queue
import threading
from collections.abc import Callable

_ITEMS_AHEAD = 24  # The producer then waits, which keeps memory flat.
_POLL_SECONDS = 0.1

_items: queue.Queue[object] = queue.Queue(_ITEMS_AHEAD)


def begin(report: object, produce: Callable[..., None], arguments: tuple[object, ...]) -> None:
    """Starts `produce(put, *arguments)`. If it raises, the last item is a RuntimeError."""

    def run() -> None:
        try:
            produce(_items.put, *arguments)
        except BaseException as error:  # A game may even call `sys.exit`.
            _items.put(RuntimeError(f"{type(error).__name__}: {error}"))

    threading.Thread(target=run, daemon=True).start()


def take(report: object) -> list[object]:
    """Returns a list of the next item, or an empty list if that is slow to come."""
    with contextlib.suppress(queue.Empty):
        return [_items.get(timeout=_POLL_SECONDS)]
    return []
