"""`efce-spiel optimize`: the best equilibrium, and the payoffs that equilibria can reach."""

import functools
import math
import warnings
from types import ModuleType
from typing import Any

from absl.flags import FlagValues

from efce_spiel import AboveBoundWarning, GameTree, Optimum, optimal_efce
from efce_spiel.cli.output.followups import Followups
from efce_spiel.cli.output.reports import (
    DEFAULT_BUDGET_ADVICE,
    ROUNDING_ADVICE,
    Answer,
    member_count,
)
from efce_spiel.cli.output.status import Status, UsageError
from efce_spiel.cli.output.streams import say_progress
from efce_spiel.cli.parsing.flags import given
from efce_spiel.cli.sources import walked
from efce_spiel.display.text import counted, figure, table

# The flags that are arguments of `optimal_efce`, by the same names.
_SEARCH_FLAGS = [
    "weights",
    "concept",
    "max_seconds",
    "tolerance",
    "at_least",
    "seed",
    "method",
    "max_steps",
    "prove",
]


def run(game: str, flags: FlagValues) -> Answer:
    """Searches the game, and then does what --output, --certificate and --plot ask."""
    options = given(flags, _SEARCH_FLAGS)
    if flags.objective == "maxmin":
        options["objective"] = "maxmin"
    followups = Followups(flags)
    with walked(game, flags, functools.partial(_check_players, flags)) as tree:
        with warnings.catch_warnings(action="ignore", category=AboveBoundWarning):  # See _verdict.
            best = followups.search_and_save(lambda: optimal_efce(tree, **options))
        answer = _describe(tree, flags, best)
        if flags.certificate is not None and not followups.is_interrupted:
            with followups.attempt("certificate", flags.certificate):
                certificate = best.certify(flags.max_seconds)
                answer.document["certificate"] = certificate.content["claims"]
                answer.add_paragraph(*str(certificate).splitlines())
                certificate.save(flags.certificate)
        followups.draw("plot", lambda plots: _payoff_regions(plots, tree, flags, best))
    return followups.complete(answer)


def _payoff_regions(plots: ModuleType, tree: GameTree, flags: FlagValues, best: Optimum) -> Any:
    say_progress("Tracing the payoffs that each concept can reach.")
    return plots.payoff_regions(tree, best, **given(flags, ["max_seconds"]))


def _check_players(flags: FlagValues, players: int) -> None:
    for name, entries in given(flags, ["weights", "at_least"]).items():
        if len(entries) != players:
            raise UsageError(
                f"--{name} has {counted(len(entries), 'number')}, and the game "
                f"{counted(players, 'player')}. Give one for each."
            )
    if flags.plot is not None and players != 2:
        raise UsageError(
            f"--plot draws pairs of payoffs, and the game has {counted(players, 'player')}. Use "
            "--output, then `efce-spiel show --plot`, to draw the outcomes."
        )


def _describe(tree: GameTree, flags: FlagValues, best: Optimum) -> Answer:
    weights = None
    if flags.objective != "maxmin":
        weights = flags.weights or [1.0] * tree.num_players
    answer = Answer(tree, f"{_what_was_found(best)} in {best.seconds:.2f} s")
    miss = best.near_miss
    answer.document |= {
        "concept": best.concept,
        "objective": flags.objective,
        "weights": weights,
        "at_least": flags.at_least,
        "tolerance": best.tolerance,
        "value": None if best.device is None else best.value,
        "upper_bound": best.upper_bound,
        "converged": best.converged,
        "optimal": best.optimal,
        "infeasible": best.infeasible,
        "method": best.method,
        "stopped_by": best.stopped_by,
        "steps": best.steps,
        "seconds": best.seconds,
        "members": None if best.device is None else member_count(best.device),
        "report": None,
        "near_miss": None if miss is None else miss._asdict() | {"report": miss.report.to_dict()},
        "history": [point._asdict() for point in best.history],
    }
    answer.add_paragraph("Objective", *_objective_table(flags, weights, best))
    if best.report is not None:
        answer.add_report(best.report)
    answer.add_paragraph(*_verdict(flags, best))
    if not best.converged or best.device is None:
        answer.status = Status.TARGET_NOT_REACHED
    return answer


def _what_was_found(best: Optimum) -> str:
    concept = best.concept.upper()
    if best.device is None:
        return f"no {concept}"
    article = "a" if concept == "CCE" else "an"
    return f"{article} {concept} of {best.device.summary}"


def _objective_table(flags: FlagValues, weights: list[float] | None, best: Optimum) -> list[str]:
    if weights is None:
        rows = [("maximize", "the lowest of the players' values")]
    else:
        rows = [("weights", ", ".join(map(figure, weights)))]
    if flags.at_least is not None:
        floors = ["none" if floor is None else figure(floor) for floor in flags.at_least]
        rows.append(("at least", ", ".join(floors)))
    rows.append(("tolerance", f"{best.concept}_dist <= {figure(best.tolerance, 3)}"))
    rows.append(("value", "none" if best.device is None else figure(best.value)))
    if best.upper_bound > -math.inf:
        rows.append(("upper bound", figure(best.upper_bound)))
    if best.method is not None:
        rows.append(("method", best.method))
    return table(rows, "<<")


def _verdict(flags: FlagValues, best: Optimum) -> list[str]:
    concept = best.concept.upper()
    has_floors = any(floor is not None for floor in flags.at_least or [])
    if best.infeasible:
        return [f"Proved infeasible: no {concept} meets the floors. Lower --at_least."]
    if best.optimal:
        others = f"{concept} that meets the floors" if has_floors else concept
        return [f"Proved optimal: no {others} has a higher value."]
    if best.converged:
        finding = "the value meets the bound"
        if best.device is None:
            finding = f"no {concept} meets the floors"
        more = "Raise --max_seconds" if flags.prove else "Give --prove"
        return [f"Converged, without a proof: in floating point, {finding}. {more} to try for one."]
    if best.device is not None:
        verdict = "NOT converged: a better equilibrium may exist."
    elif has_floors:
        verdict = "NOT converged. No equilibrium found yet that meets the floors, but one may."
    else:
        verdict = "NOT converged. No equilibrium found yet."
    lines = [verdict, _advice(flags, best)]
    if best.value > best.upper_bound:
        lines.append(
            f"The value is ABOVE the upper bound of {figure(best.upper_bound)}: the device is "
            "within the tolerance, but no exact equilibrium is that good."
        )
    if (miss := best.near_miss) is not None:
        lines.append(
            f"A near miss reached {figure(miss.value)} at a distance of "
            f"{figure(miss.distance, 3)}. A larger --tolerance would accept that."
        )
    return lines


def _advice(flags: FlagValues, best: Optimum) -> str:
    """What ended a search that did not converge, and what might help."""
    if best.stopped_by == "interrupt":
        return "The search was interrupted."
    if best.stopped_by == "rounding":
        return f"Value and bound meet, but rounding hides some incentives. {ROUNDING_ADVICE}"
    if best.stopped_by in ("max_seconds", "max_steps"):
        advice = f"Raise --{best.stopped_by} to search for longer."
    elif best.stopped_by == "default budget":
        advice = DEFAULT_BUDGET_ADVICE
    elif flags.method == "programs":
        advice = "The programs could get no further. Without --method, steering would take over."
    else:
        advice = "The search stopped improving. Another --seed may do better."
    if flags.method == "steering":
        advice += " Most bounds need the programs, which --method=steering leaves out."
    return advice
