"""`efce-spiel optimize`: the best equilibrium, and the payoffs that equilibria can reach."""

import functools

from absl.flags import FlagValues

from efce_spiel import GameTree, Optimum, optimal_efce
from efce_spiel.cli.flags import given
from efce_spiel.cli.followups import Followups
from efce_spiel.cli.games import walked
from efce_spiel.cli.reports import game_fields, headline, report_lines
from efce_spiel.cli.status import Answer, Status, UsageError
from efce_spiel.cli.streams import say_progress
from efce_spiel.display.text import counted, figure, table


def run(game: str, flags: FlagValues) -> Answer:
    with walked(game, flags, functools.partial(_check_players, flags)) as tree:
        weights = flags.weights or [1.0] * tree.num_players
        say_progress(f"Searching for the best {flags.concept.upper()}.")
        best = optimal_efce(
            tree, weights=weights, concept=flags.concept, max_seconds=flags.max_seconds
        )
        answer = _describe(tree, weights, best, has_budget=flags.max_seconds is not None)
        followups = Followups()
        if flags.output is not None and best.device is not None:
            followups.save_device(best.device, flags.output)
        if flags.plot is not None and not followups.is_interrupted:
            with followups.attempt("plot", flags.plot):
                from efce_spiel import plots

                say_progress("Tracing the payoffs that each concept can reach.")
                plots.payoff_regions(tree, best, **given(flags, ["max_seconds"])).savefig(
                    flags.plot
                )
        return followups.complete(answer)


def _check_players(flags: FlagValues, players: int) -> None:
    if flags.weights is not None and len(flags.weights) != players:
        raise UsageError(
            f"--weights has {counted(len(flags.weights), 'number')}, and the game "
            f"{counted(players, 'player')}. Give one for each."
        )
    if flags.plot is not None and players != 2:
        raise UsageError(
            f"--plot draws pairs of payoffs, and the game has {counted(players, 'player')}. Use "
            "--output, then `efce-spiel show --plot`, to draw the outcomes."
        )


def _describe(tree: GameTree, weights: list[float], best: Optimum, has_budget: bool) -> Answer:
    document = game_fields(tree) | {
        "concept": best.concept,
        "weights": weights,
        "value": None if best.device is None else best.value,
        "upper_bound": best.upper_bound,
        "optimal": best.optimal,
        "seconds": best.seconds,
        "members": None if best.device is None else len(best.device),
        "report": None if best.report is None else best.report.to_dict(),
    }
    concept = best.concept.upper()
    rows = [
        ("weights", ", ".join(map(figure, weights))),
        ("value", "none" if best.device is None else figure(best.value)),
        ("upper bound", figure(best.upper_bound)),
    ]
    found = f"no {concept}"
    if best.device is not None:
        found = f"{'a' if concept == 'CCE' else 'an'} {concept} of "
        found += counted(len(best.device), "member")
    lines = [headline(tree, f"{found} in {best.seconds:.2f} s"), "", "Objective"]
    lines += table(rows, "<<")
    if best.report is not None:
        lines += report_lines(tree, best.report)
    if best.optimal:
        return Answer(document, [*lines, "", f"Proved optimal: no {concept} has a higher value."])
    verdict = "No equilibrium found yet." if best.device is None else "NOT proved optimal."
    advice = "Raise --max_seconds."
    if not has_budget:
        advice = "Rounding ended the search. If the payoffs share a large constant, subtract it."
    return Answer(document, [*lines, "", f"{verdict} {advice}"], Status.TARGET_NOT_REACHED)
