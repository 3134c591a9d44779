"""`efce-spiel solve`: runs the dynamics, then saves, shrinks and draws what they found."""

import functools
import warnings
from typing import Any

from absl.flags import FlagValues

from efce_spiel import ClassicEFCESolver, EFCESolver, GameTree, SolveResult, defaults, evaluate
from efce_spiel.cli.checkpoint import Checkpoint
from efce_spiel.cli.flags import given
from efce_spiel.cli.followups import Followups
from efce_spiel.cli.games import walked
from efce_spiel.cli.reports import game_fields, headline, report_lines
from efce_spiel.cli.status import Answer, Status
from efce_spiel.cli.streams import say_progress
from efce_spiel.display.text import counted, figure

_TARGETS = {"target_gap": "efce_gap", "target_dist": "efce_dist"}


def run(game: str, flags: FlagValues) -> Answer:
    if flags.seed is not None and flags.variant != "classic":
        warnings.warn("--seed changes nothing here: only --variant=classic samples.", stacklevel=1)
    with walked(game, flags) as tree:
        limits = given(flags, [*_TARGETS, "max_iterations", "max_seconds"]) or {
            "target_gap": defaults.SOLVE_GAP * tree.payoff_range,
            "max_iterations": defaults.MAX_ITERATIONS,
        }
        followups = Followups()
        solver, result = _solve(tree, flags, limits, followups)
        targets = {_TARGETS[name]: limits[name] for name in _TARGETS if name in limits}
        answer = _describe(tree, flags, targets, result)
        if flags.output is not None or flags.compress is not None:
            _keep_device(solver, flags, answer, followups)
        if flags.plot is not None and not followups.is_interrupted:
            with followups.attempt("plot", flags.plot):
                from efce_spiel.display import plots

                plots.convergence(result, tree.name, targets).savefig(flags.plot)
        return followups.complete(answer)


def _new_solver(tree: GameTree, flags: FlagValues) -> EFCESolver:
    options = given(flags, ["keep_device", "alternating_updates", "averaging_power"])
    if flags.variant.startswith("classic"):
        sampled = flags.variant == "classic"
        return ClassicEFCESolver(tree, sampled=sampled, seed=flags.seed, **options)
    if flags.variant != "default":
        options["regret_matching"] = flags.variant
    return EFCESolver(tree, **options)


def _solve(
    tree: GameTree, flags: FlagValues, limits: dict[str, Any], followups: Followups
) -> tuple[EFCESolver, SolveResult]:
    new_solver = functools.partial(_new_solver, tree, flags)
    if flags.checkpoint is None:
        solver = new_solver()
        return solver, solver.solve(**limits)

    is_seeded = flags.seed is not None
    checkpoint = Checkpoint(flags.checkpoint, flags.checkpoint_seconds, tree, new_solver, is_seeded)
    solver = checkpoint.solver
    if "max_iterations" in limits:  # The library's budget is for one call, and ours for the run.
        limits = limits | {"max_iterations": max(limits["max_iterations"] - solver.iterations, 0)}
    with checkpoint.saving_if_stopped():
        result = solver.solve(**limits, callback=checkpoint.save_if_due)
        with followups.attempt("checkpoint", flags.checkpoint):
            checkpoint.save()
        if followups.is_interrupted:
            raise KeyboardInterrupt  # The signal cut that save short, so it must be made again.
    return solver, result


def _describe(
    tree: GameTree, flags: FlagValues, targets: dict[str, float], result: SolveResult
) -> Answer:
    document = game_fields(tree) | {
        "variant": flags.variant,
        "iterations": result.iterations,
        "seconds": result.seconds,
        "targets": targets,
        "converged": result.converged if targets else None,
        "report": result.report.to_dict(),
        "history": [measurement._asdict() for measurement in result.history],
    }
    summary = f"{counted(result.iterations, 'iteration')} in {result.seconds:.2f} s"
    if (resumed := result.history[0].iterations) > 1:
        summary = f"{counted(result.iterations, 'iteration')}, {resumed:,} from the checkpoint"
    lines = [headline(tree, summary), *report_lines(tree, result.report)]
    goal = " and ".join(f"{name} <= {figure(target, 3)}" for name, target in targets.items())
    if not targets:
        return Answer(document, lines)
    if result.converged:
        return Answer(document, [*lines, "", f"Target reached: {goal}."])
    verdict = f"Target NOT reached: {goal}. Raise --max_iterations or --max_seconds."
    return Answer(document, [*lines, "", verdict], Status.TARGET_NOT_REACHED)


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
