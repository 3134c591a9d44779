"""The memory that a run of the dynamics takes, and the errors for one that does not fit."""

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.errors import GameTooLargeError
from efce_spiel.learning.layout import Batching
from efce_spiel.learning.learners import Learners
from efce_spiel.runtime.memory import available_bytes, describe_bytes

_MAX_BYTES = 2**35  # Kernels index rows with 32 bits.
_UNCHECKED_BYTES = 2**22  # A smaller run takes less time to try than the caps take to look up.
_FLOAT_BYTES = 8
# The ledger's sums and buffers, and the copies of them that a report makes.
_FLOATS_PER_CELL = 4
_FLOATS_PER_SEQUENCE = 32

_REMEDY = (
    "Allow the process more memory, choose smaller game parameters or, if terminals are the bulk "
    "of it, spread them over a cluster (see docs/clusters.md)."
)


def bytes_needed(tree: GameTree, batching: Batching) -> int:
    """The arrays of a run and of one report, leaving out the device and the tree's strings."""
    indices = tree.forest.triggers.nbytes + batching.layout.trigger_sequence.nbytes
    return _own_bytes(tree, batching) + indices + tree.payoffs.nbytes


def check_room(tree: GameTree, batching: Batching) -> None:
    """Refuses a run that cannot fit. Under a control group's cap, trying would get us killed.

    Raises:
        GameTooLargeError: the run needs more memory than this process can have.
    """
    needed = bytes_needed(tree, batching)
    if needed < _UNCHECKED_BYTES:
        return
    # The indices exist already, and the payoffs may. They are not asked for a second time.
    already_held = needed - _own_bytes(tree, batching)
    limit = min(already_held + available_bytes(), _MAX_BYTES)
    if needed > limit:
        raise GameTooLargeError(
            f"Solving this game takes about {describe_bytes(needed)} of memory, and at most "
            f"{describe_bytes(limit)} can be had. {_REMEDY}"
        )


def out_of_memory(tree: GameTree, device_bytes: int) -> GameTooLargeError:
    """The error for a run in which an allocation has failed.

    Args:
        tree: the game.
        device_bytes: the solver's `memory_budget`, or 0 if it keeps no device.
    """
    # The exact count would itself take memory.
    cells = sum(player.num_cells for player in tree.players)
    learner_bytes = 2 * _FLOAT_BYTES * cells
    needed = learner_bytes + _ledger_bytes(tree) + tree.payoffs.nbytes
    size = describe_bytes(needed)
    if device_bytes:
        size += f", and up to {describe_bytes(device_bytes)} for the device (see memory_budget)"
    return GameTooLargeError(
        f"This process has run out of memory. Solving this game takes at least {size}, on top of "
        "Python and the game itself. A cap on address space also counts what each thread reserves, "
        f"so a lower NUMBA_NUM_THREADS may help. {_REMEDY}"
    )


def _own_bytes(tree: GameTree, batching: Batching) -> int:
    """What each solver allocates for itself, even if it shares the tree with another."""
    return Learners.bytes_needed(batching) + _ledger_bytes(tree)


def _ledger_bytes(tree: GameTree) -> int:
    cells = sum(player.num_cells for player in tree.players)
    sequences = sum(player.num_sequences for player in tree.players)
    return _FLOAT_BYTES * (_FLOATS_PER_CELL * cells + _FLOATS_PER_SEQUENCE * sequences)
