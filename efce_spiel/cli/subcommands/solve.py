"""`efce-spiel solve`: runs the dynamics, then saves, shrinks and draws what they found."""

import os
from argparse import Namespace

from efce_spiel import (
    ClassicEFCESolver,
    CorrelationDevice,
    EFCESolver,
    GameTree,
    defaults,
    evaluate,
)
from efce_spiel.cli.answer import Answer
from efce_spiel.cli.checkpoint import resume, solve_with_checkpoints
from efce_spiel.cli.flags import given
from efce_spiel.cli.sources import load, walked
from efce_spiel.text import counted, figure

_UNIFORM_PLAY_NOTE = [
    "Uniform play already meets it, so nothing was learned. Better equilibria may exist:",
    "`efce-spiel find` or --seed=N starts elsewhere, and `efce-spiel optimize` seeks the best.",
]


def run(flags: Namespace) -> Answer:
    """Solves the game, and then does what --compress, --output and --plot ask."""
    variant = flags.variant or "default"
    limits = given(flags, "target_gap", "target_dist", "max_iterations", "max_seconds")
    # The library's own default, spelled out so that the budget can count across restarts.
    limits = limits or {"target_gap": "default", "max_iterations": defaults.MAX_ITERATIONS}

    with walked(load(flags.game), flags) as tree:
        answer = Answer(tree, flags)
        if flags.checkpoint is not None and os.path.exists(flags.checkpoint):
            solver = resume(flags, tree, fresh=_new_solver(tree, variant, flags))
            answer.lines[0] += f", resumed at iteration {solver.iterations:,}"
        else:
            solver = _new_solver(tree, variant, flags)
        if flags.checkpoint is None:
            result = solver.solve(**limits)
        else:
            result = solve_with_checkpoints(solver, limits, flags, answer)

        answer.add_result(result)
        answer.document |= {"variant": variant, "rounding_limited": result.stopped_by == "rounding"}
        starts_uniform = variant != "classic" and flags.seed is None
        if result.converged and result.iterations == 1 and starts_uniform:
            answer.lines += _UNIFORM_PLAY_NOTE
        if result.stopped_by == "max_iterations" and limits.get("target_gap") == "default":
            answer.lines += ["Beside a budget of your own, --target_gap=default keeps this target."]

        device = result.device
        if device is not None and flags.compress is not None:
            with answer.attempt("compress"):  # If it fails, the whole device is saved.
                device = _compressed(device, flags.compress, answer)
        answer.save(device)
        answer.draw("plot", lambda plots: plots.convergence(result, tree.name))
    return answer


def _new_solver(tree: GameTree, variant: str, flags: Namespace) -> EFCESolver:
    options = given(
        flags, "concept", "alternating_updates", "averaging_power", "keep_device", "seed"
    )
    if variant.startswith("classic"):
        return ClassicEFCESolver(tree, sampled=variant == "classic", **options)
    rule = defaults.REGRET_MATCHING if variant == "default" else variant
    return EFCESolver(tree, regret_matching=rule, **options)


def _compressed(device: CorrelationDevice, tolerance: float, answer: Answer) -> CorrelationDevice:
    small = device.compress(tolerance=tolerance)
    report = evaluate(small)
    answer.document["compressed"] = {"members": len(small), "report": report.to_dict()}
    answer.add_paragraph(
        f"Compressed {counted(len(device), 'member')} to {len(small):,}, with efce_gap "
        f"{figure(report.efce_gap, 3)} and efce_dist {figure(report.efce_dist, 3)}."
    )
    return small
