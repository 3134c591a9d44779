"""What `solve` and every search return, and how it is put in words."""

import collections
import dataclasses
import functools
import math
from typing import Any, NamedTuple

from efce_spiel.equilibrium.device import CorrelationDevice
from efce_spiel.equilibrium.measuring.report import BY_PLAYER, Report
from efce_spiel.equilibrium.measuring.targets import Target
from efce_spiel.equilibrium.notebook import html_paragraph, html_table
from efce_spiel.text import figure, table

# Each value of `stopped_by`, and its advice. The command turns an `argument` into its --flag.
ADVICE = {
    "target": "",
    "proof": "",
    "converged": "To try harder for a proof, give `prove=True` and a generous `max_seconds`.",
    "max_iterations": "Raise `max_iterations` to run for longer.",
    "max_steps": "Raise `max_steps` to run for longer.",
    "max_seconds": "Raise `max_seconds` to run for longer.",
    "default budget": "The default budget ran out. Give `max_seconds` to run for longer.",
    "no progress": "The search stopped improving. Another `seed` may do better.",
    "interrupt": "The search was interrupted.",
    "rounding": "Rounding hides some incentives. Subtract any large constant from the payoffs.",
}


class SearchPoint(NamedTuple):
    """A device that was measured along the way: one row of `pandas.DataFrame(result.history)`.

    After these fields come each player's figures, one number to a field: `value_0` is
    `report.values[0]`, `cce_gap_1` is `report.cce_gaps[1]`, and so on.

    Attributes:
        seconds: how long the call had taken, leaving out any compiling.
        steps: how many steps the search had taken. `solve` takes none.
        method: what made the device.
        value: the device's objective; or its welfare, if the call has no objective.
        distance: its distance from the concept's equilibria.
        upper_bound: the best bound known then; inf if the call has no objective.
        accepted: whether it met the target, or the tolerance and the floors.
        iterations: how many iterations of the dynamics had been played.
        efce_gap, efce_dist, efcce_gap, efcce_dist, cce_gap, cce_dist, welfare: as in a `Report`.
    """

    seconds: float
    steps: int
    method: str
    value: float
    distance: float
    upper_bound: float = math.inf
    accepted: bool = False
    iterations: int = 0
    efce_gap: float = math.nan
    efce_dist: float = math.nan
    efcce_gap: float = math.nan
    efcce_dist: float = math.nan
    cce_gap: float = math.nan
    cce_dist: float = math.nan
    welfare: float = math.nan


def make_point(**fields: Any) -> SearchPoint:
    """Makes a point from the fields of `SearchPoint` and the arrays of `find_figures`."""
    by_player = {}
    for name in BY_PLAYER:
        for player, part in enumerate(fields.pop(name).tolist()):
            by_player[f"{name.removesuffix('s')}_{player}"] = part
    return _wide_point(SearchPoint(**fields)._asdict() | by_player)


def _wide_point(fields: dict[str, Any]) -> SearchPoint:
    return _wide_class(tuple(fields))(*fields.values())


@functools.cache
def _wide_class(names: tuple[str, ...]) -> type:
    """A `SearchPoint` with more fields. pandas takes its columns from a named tuple's class."""
    wide = collections.namedtuple("SearchPoint", names)  # type: ignore[misc]
    # Pickle cannot find such a class by its name, so it is told how to make the point again.
    methods = {"__reduce__": lambda point: (_wide_point, (point._asdict(),))}
    return type("SearchPoint", (wide, SearchPoint), methods)


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """What a call found, and why it stopped. `print(result)` describes it in full.

    Attributes:
        device: the equilibrium; or, if the target was missed, the nearest to one. It never
            changes. It is None if the solver has `keep_device=False`.
        report: the device's exact values and incentives.
        converged: whether there was a target, and it was met.
        stopped_by: "target", "max_iterations", "max_seconds", "default budget", "no progress" or
            "interrupt"; or "rounding" if the payoffs share so large a constant that floating point
            cannot confirm the default target.
        seconds: the time that the call took, leaving out any compiling.
        history: a `SearchPoint` for each measurement that the call made.
        method: what gave the device, as in "dynamics", "steering (corrected)" or "linear program".
        iterations: those of the dynamics. A solver counts its earlier calls too.
        target: what the device was held to; None if the call had only a budget.
        concept: the kind of equilibrium, whose gap and distance the target is on.
        player_names: the game's words for its players.
    """

    device: CorrelationDevice | None
    report: Report
    converged: bool
    stopped_by: str
    seconds: float
    history: list[SearchPoint]
    method: str | None
    iterations: int
    target: Target | None
    concept: str
    player_names: list[str]

    @property
    def caveat(self) -> str:
        """What is amiss with the result, in words. It is empty if nothing is."""
        return "" if self.converged or self.target is None else self._verdict()

    @property
    def advice(self) -> str:
        """How to ask for more. It is empty if there is no more to ask for."""
        return ADVICE[self.stopped_by]

    def _verdict(self) -> str:
        if self.target is None:
            return "There was no target."
        target = str(self.target).replace("efce", self.concept)
        missed = "NOT confirmed" if self.stopped_by == "rounding" else "NOT reached"
        return f"Target {'reached' if self.converged else missed}: {target}."

    def _own_facts(self) -> dict[str, object]:
        """The fields that head a description of this kind of result."""
        return {"iterations": self.iterations, "converged": self.converged}

    @property
    def _shown_report(self) -> Report | None:
        """The report, if it says how good the result is."""
        return self.report

    def _facts(self) -> list[tuple[str, str]]:
        facts = self._own_facts() | {
            "device": None if self.device is None else self.device.summary,
            "method": self.method,
            "stopped_by": self.stopped_by,
            "seconds": figure(self.seconds, 3),
        }
        return [
            (name, figure(fact, 8) if isinstance(fact, float) else str(fact))
            for name, fact in facts.items()
        ]

    def __str__(self) -> str:
        paragraphs = ["\n".join(["Result", *table(self._facts(), "<<")])]
        if self._shown_report is not None:
            paragraphs.append(self._shown_report.describe(self.player_names))
        paragraphs.append(f"{self.caveat or self._verdict()}\n{self.advice}".strip())
        return "\n\n".join(paragraphs)

    def __repr__(self) -> str:
        facts = ", ".join(f"{name}={fact}" for name, fact in self._facts())
        warning = f"\n{self.caveat} {self.advice}" if self.caveat else ""
        return f"{type(self).__name__}({facts}){warning}"

    def _repr_html_(self) -> str:
        conclusion = f"{self.caveat} {self.advice}" if self.caveat else self._verdict()
        html = html_table(self._facts()) + html_paragraph(conclusion)
        return html if self._shown_report is None else html + self._shown_report._repr_html_()
