"""What it costs to set a solver up and to play an iteration."""

import functools
import gc
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import pyspiel

import efce_spiel
from benchmarks import rivals
from benchmarks.games import make_game
from benchmarks.measuring import in_fresh_process, numba_threads, timed

if TYPE_CHECKING:
    from efce_spiel import EFCESolver, GameTree

OURS_WITHOUT_DEVICE = f"{rivals.OURS}, no device"


class Footprint(NamedTuple):
    """What one solver costs on one game. `megabytes` is the peak of its whole process."""

    setup_seconds: float
    iteration_seconds: float
    megabytes: float


def bare_walk(state: pyspiel.State) -> None:
    """Visits every node below `state`, asks what any solver must, and keeps nothing."""
    if state.is_terminal():
        state.returns()
    elif state.is_chance_node():
        for action, _ in state.chance_outcomes():
            bare_walk(state.child(action))
    else:
        state.information_state_string(state.current_player())
        for action in state.legal_actions():
            bare_walk(state.child(action))


@functools.cache
def has_native_walker() -> bool:
    """Builds the native walker, if it is not built yet. Returns whether this machine can."""
    try:
        efce_spiel.GameTree.from_game(make_game("kuhn_poker"), walker="native")
    except efce_spiel.EFCESpielError:
        return False
    return True


def warm_up_ours() -> None:
    """Loads or compiles the kernels and the walker, so that no later clock includes that."""
    has_native_walker()
    for name in ("kuhn_poker", "kuhn_3p", "kuhn_4p", "sheriff_3_1", "one_move_40"):
        efce_spiel.EFCESolver(make_game(name)).solve(max_iterations=64, progress=False)


@functools.cache
def warm_up_searches() -> None:
    """The same for `find_efce` and `optimal_efce`, with each of the methods that they may use."""
    warm_up_ours()
    for name in ("kuhn_3p", "sheriff_3_1"):
        tree = efce_spiel.GameTree.from_game(make_game(name))
        efce_spiel.find_efce(tree, progress=False)
        efce_spiel.optimal_efce(tree, method="programs", progress=False)
        efce_spiel.optimal_efce(tree, method="steering", max_steps=900, progress=False)
    for name in ("leduc", "random_2_2_2_0"):  # For the minimax program, and for pivoting.
        efce_spiel.find_efce(make_game(name), progress=False)


def our_iteration(
    tree: "GameTree", iterations: int, threads: int = 1, one_at_a_time: bool = False
) -> float:
    """Seconds per iteration over a new solver's first ones, before the safeguard cheapens them."""
    with numba_threads(threads):
        return _play(efce_spiel.EFCESolver(tree), iterations, one_at_a_time)


def our_cfr_iteration(tree: "GameTree", iterations: int) -> float:
    """The same for the iterates of OpenSpiel's CFR. As there, nothing is measured."""
    with numba_threads(1):
        solver = efce_spiel.EFCESolver(
            tree, concept="cce", regret_matching="vanilla", averaging_power=0
        )
        started = time.perf_counter()
        solver.run(iterations)
        return (time.perf_counter() - started) / iterations


def _play(solver: "EFCESolver", iterations: int, one_at_a_time: bool = False) -> float:
    started = time.perf_counter()
    if one_at_a_time:
        for _ in range(iterations):
            solver.evaluate_and_update_policy()
    else:
        solver.run(iterations)
    solver.efce_gap()  # The solver puts off some accounting, which must not escape the clock.
    return (time.perf_counter() - started) / iterations


def seconds_per_call(function: Callable[[], object], min_seconds: float) -> float:
    """The mean time of as many calls as fill `min_seconds`; at least one is made."""
    calls = 0
    started = time.perf_counter()
    while not calls or time.perf_counter() - started < min_seconds:
        function()
        calls += 1
    return (time.perf_counter() - started) / calls


def footprint(game_name: str, solver_name: str, our_iterations: int) -> Footprint:
    """One solver's costs, alone in a fresh process and on one thread.

    Ours plays `our_iterations`, as its device grows. A rival, whose memory does not, plays briefly.
    """
    times, megabytes = in_fresh_process(_set_up_and_play, game_name, solver_name, our_iterations)
    setup_seconds, iteration_seconds = times
    return Footprint(setup_seconds, iteration_seconds, megabytes)


def _set_up_and_play(game_name: str, solver_name: str, our_iterations: int) -> tuple[float, float]:
    game = make_game(game_name)
    if solver_name in rivals.RIVALS:
        rivals.warm_up([solver_name])
        rival, setup = timed(rivals.RIVALS[solver_name].start, game)
        return setup, seconds_per_call(rival.iterate, 0.2)
    with numba_threads(1):
        warm_up_ours()
        gc.collect()
        keep_device = solver_name != OURS_WITHOUT_DEVICE
        solver, setup = timed(efce_spiel.EFCESolver, game, keep_device=keep_device)
        return setup, _play(solver, our_iterations)
