"""`efce-spiel solve`: runs the dynamics, then saves, shrinks and draws what they found."""

import warnings
from typing import Any

from absl.flags import FlagValues

from efce_spiel import EFCESolver, GameTree, SolveResult, defaults, evaluate
from efce_spiel.cli.games import walked
from efce_spiel.cli.output.followups import Followups
from efce_spiel.cli.output.reports import (
    ROUNDING_ADVICE,
    game_fields,
    headline,
    report_lines,
    target_fields,
)
from efce_spiel.cli.output.status import Answer, Status
from efce_spiel.cli.output.streams import say_progress
from efce_spiel.cli.parsing.flags import given
from efce_spiel.cli.subcommands.checkpoint import Checkpoint
from efce_spiel.cli.subcommands.variants import Variant
from efce_spiel.display.text import counted, figure

_UNIFORM_PLAY_NOTE = [
    "Uniform play already meets it, so nothing was learned. Better equilibria may exist:",
    "`efce-spiel find` or --seed=N starts elsewhere, and `efce-spiel optimize` seeks the best.",
]


def run(game: str, flags: FlagValues) -> Answer:
    """Solves the game, and then does what --compress, --output and --plot ask."""
    if flags.seed is not None and flags.variant == "classic-mixed":
        warnings.warn("--seed changes nothing here: classic-mixed draws nothing.", stacklevel=1)
    variant = Variant.from_flags(flags)
    limits = given(flags, ["target_gap", "target_dist", "max_iterations", "max_seconds"])
    if not limits:
        # The library's own default, spelled out so that the budget can count across restarts.
        limits = {"target_gap": "default", "max_iterations": defaults.MAX_ITERATIONS}

    followups = Followups()
    with walked(game, flags) as tree:
        if flags.checkpoint is None:
            solver = variant.new_solver(tree)
            result = solver.solve(**limits)
        else:
            checkpoint = Checkpoint(flags.checkpoint, flags.checkpoint_seconds, tree, variant)
            solver = checkpoint.solver
            result = _solve_with_checkpoint(checkpoint, limits, followups)

        answer = _describe(tree, variant, result)
        if flags.output is not None or flags.compress is not None:
            _keep_device(solver, flags, answer, followups)
        if flags.plot is not None and not followups.is_interrupted:
            with followups.attempt("plot", flags.plot):
                from efce_spiel import plots

                plots.convergence(result, tree.name).savefig(flags.plot)
    return followups.complete(answer)


def _solve_with_checkpoint(
    checkpoint: Checkpoint, limits: dict[str, Any], followups: Followups
) -> SolveResult:
    solver = checkpoint.solver
    if "max_iterations" in limits:  # The library's budget is for one call, and ours for the run.
        remaining = max(limits["max_iterations"] - solver.iterations, 0)
        limits = limits | {"max_iterations": remaining}
    with checkpoint.saving_if_stopped():
        result = solver.solve(**limits, callback=checkpoint.save_if_due)
        with followups.attempt("checkpoint", checkpoint.path):
            checkpoint.save()
        if followups.is_interrupted:
            raise KeyboardInterrupt  # The signal cut that save short, so it must be made again.
    return result


def _describe(tree: GameTree, variant: Variant, result: SolveResult) -> Answer:
    document = {
        **game_fields(tree),
        "variant": variant.name,
        "iterations": result.iterations,
        "seconds": result.seconds,
        **target_fields(result.target),
        "converged": None if result.target is None else result.converged,
        "rounding_limited": result.rounding_limited,
        "report": result.report.to_dict(),
        "history": [measurement._asdict() for measurement in result.history],
    }
    played = counted(result.iterations, "iteration")
    resumed_at = result.history[0].iterations
    if resumed_at > 1:
        summary = f"{played}, {resumed_at:,} from the checkpoint"
    else:
        summary = f"{played} in {result.seconds:.2f} s"
    lines = [headline(tree, summary), *report_lines(tree, result.report)]
    if result.target is None:
        return Answer(document, lines)

    lines += ["", *_verdict(result)]
    if not result.converged:
        return Answer(document, lines, Status.TARGET_NOT_REACHED)
    if result.iterations == 1 and variant.starts_uniform:
        lines += _UNIFORM_PLAY_NOTE
    return Answer(document, lines)


def _verdict(result: SolveResult) -> list[str]:
    if result.converged:
        return [f"Target reached: {result.target}."]
    if result.rounding_limited:
        return [
            f"Target NOT confirmed: {result.target}. The rounding in the report is larger.",
            ROUNDING_ADVICE,
        ]
    lines = [f"Target NOT reached: {result.target}. Raise --max_iterations or --max_seconds."]
    if result.target is not None and result.target.efce_gaps is not None:
        lines.append("Beside a budget of your own, --target_gap=default keeps this target.")
    return lines


def _keep_device(
    solver: EFCESolver, flags: FlagValues, answer: Answer, followups: Followups
) -> None:
    """Adds to `answer` what compressing did. If that fails, the whole device is saved."""
    device = solver.correlation_device()
    if flags.compress is not None:
        with followups.attempt("compress"):
            say_progress(f"Compressing {counted(len(device), 'member')}.")
            small = device.compress(tolerance=flags.compress)
            report = evaluate(small)
            answer.document["compressed"] = {"members": len(small), "report": report.to_dict()}
            answer.lines.append(
                f"Compressed {counted(len(device), 'member')} to {len(small):,}, with efce_gap "
                f"{figure(report.efce_gap, 3)} and efce_dist {figure(report.efce_dist, 3)}."
            )
            device = small
    if flags.output is not None:
        followups.save_device(device, flags.output)
