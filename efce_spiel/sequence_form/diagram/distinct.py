"""Finds the equal ones among many runs of integers, with a hash table."""

import numpy as np
import numpy.typing as npt

from efce_spiel.numerics.compiled import Indices, Ints, kernel, step

_VACANT = 0  # A slot of the hash table holds this, or one more than the index of a run.


def number_distinct(words: Ints, bounds: Ints) -> tuple[Ints, npt.NDArray[np.bool_]]:
    """Numbers the distinct runs `words[bounds[k]:bounds[k + 1]]`, in order of first appearance.

    Returns:
        Each run's number, which is -1 for an empty run, and whether it is the first to bear it.
    """
    count = len(bounds) - 1
    slots = np.zeros(2 ** (count + count // 2).bit_length(), np.uint32)
    numbers = np.full(count, -1, np.int64)
    is_first = np.zeros(count, np.bool_)
    _number_runs(words, bounds, slots, numbers, is_first)
    return numbers, is_first


@kernel
def _number_runs(
    words: Ints, bounds: Ints, slots: Indices, numbers: Ints, is_first: npt.NDArray[np.bool_]
) -> None:
    last_slot = len(slots) - 1  # All ones in binary, so it serves as a mask.
    distinct = 0
    for run in range(len(numbers)):
        content = words[bounds[run] : bounds[run + 1]]
        if len(content) == 0:
            continue
        slot = _hash(content) & last_slot
        while slots[slot] != _VACANT:
            earlier = slots[slot] - 1
            if _are_equal(content, words[bounds[earlier] : bounds[earlier + 1]]):
                numbers[run] = numbers[earlier]
                break
            slot = (slot + 1) & last_slot
        else:
            slots[slot] = run + 1
            numbers[run] = distinct
            is_first[run] = True
            distinct += 1


@step
def _hash(words: Ints) -> np.int64:
    """A product carries bits upwards and a shift brings them down, so every bit counts."""
    odd = np.uint64(0x9E3779B97F4A7C15)
    bits = np.uint64(len(words))
    for index in range(len(words)):
        bits = (bits ^ np.uint64(words[index])) * odd
        bits ^= bits >> np.uint64(32)
    return np.int64((bits * odd) >> np.uint64(24))


@step
def _are_equal(some: Ints, others: Ints) -> bool:
    if len(some) != len(others):
        return False
    differences = 0
    for index in range(len(some)):
        differences |= some[index] ^ others[index]
    return differences == 0
