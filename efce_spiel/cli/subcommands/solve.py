"""`efce-spiel solve`: runs the dynamics, then saves, shrinks and draws what they found."""

import warnings

from absl.flags import FlagValues

from efce_spiel import CorrelationDevice, EFCESolver, GameTree, SolveResult, defaults, evaluate
from efce_spiel.cli.output.followups import Followups
from efce_spiel.cli.output.reports import ROUNDING_ADVICE, Answer, target_fields
from efce_spiel.cli.output.status import Status
from efce_spiel.cli.output.streams import say_progress
from efce_spiel.cli.parsing.flags import given
from efce_spiel.cli.sources import walked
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
    variant = Variant(flags)
    limits = given(flags, ["target_gap", "target_dist", "max_iterations", "max_seconds"])
    if not limits:
        # The library's own default, spelled out so that the budget can count across restarts.
        limits = {"target_gap": "default", "max_iterations": defaults.MAX_ITERATIONS}

    followups = Followups(flags)
    with walked(game, flags) as tree:
        if flags.checkpoint is None:
            solver = variant.new_solver(tree)
            result = solver.solve(**limits)
        else:
            checkpoint = Checkpoint(flags.checkpoint, flags.checkpoint_seconds, tree, variant)
            solver = checkpoint.solver
            result = checkpoint.solve(limits, followups)

        answer = _describe(tree, variant, result)
        if flags.compress is not None:
            followups.save_device(_compressed(solver, flags.compress, answer, followups))
        elif flags.output is not None:
            followups.save_device(solver.correlation_device())
        followups.draw("plot", lambda plots: plots.convergence(result, tree.name))
    return followups.complete(answer)


def _describe(tree: GameTree, variant: Variant, result: SolveResult) -> Answer:
    played = counted(result.iterations, "iteration")
    resumed_at = result.history[0].iterations
    if resumed_at > 1:
        summary = f"{played}, {resumed_at:,} from the checkpoint"
    else:
        summary = f"{played} in {result.seconds:.2f} s"
    answer = Answer(tree, summary)
    answer.add_report(result.report)
    answer.document |= {
        "variant": variant.name,
        "iterations": result.iterations,
        "seconds": result.seconds,
        **target_fields(result.target),
        "converged": None if result.target is None else result.converged,
        "rounding_limited": result.rounding_limited,
        "history": [measurement._asdict() for measurement in result.history],
    }
    if result.target is None:
        return answer

    if result.converged:
        answer.add_paragraph(f"Target reached: {result.target}.")
        if result.iterations == 1 and variant.starts_uniform:
            answer.lines += _UNIFORM_PLAY_NOTE
        return answer

    answer.status = Status.TARGET_NOT_REACHED
    if result.rounding_limited:
        verdict = f"Target NOT confirmed: {result.target}. The rounding in the report is larger."
        answer.add_paragraph(verdict, ROUNDING_ADVICE)
    else:
        verdict = f"Target NOT reached: {result.target}. Raise --max_iterations or --max_seconds."
        answer.add_paragraph(verdict)
        if result.target.efce_gaps is not None:
            answer.lines += ["Beside a budget of your own, --target_gap=default keeps this target."]
    return answer


def _compressed(
    solver: EFCESolver, tolerance: float, answer: Answer, followups: Followups
) -> CorrelationDevice:
    """A smaller device, which is described in `answer`. If that fails, the whole one."""
    device = solver.correlation_device()
    with followups.attempt("compress"):
        say_progress(f"Compressing {counted(len(device), 'member')}.")
        small = device.compress(tolerance=tolerance)
        report = evaluate(small)
        answer.document["compressed"] = {"members": len(small), "report": report.to_dict()}
        answer.lines.append(
            f"Compressed {counted(len(device), 'member')} to {len(small):,}, with efce_gap "
            f"{figure(report.efce_gap, 3)} and efce_dist {figure(report.efce_dist, 3)}."
        )
        return small
    return device
