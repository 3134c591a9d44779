"""Puts devices and bounds before the checker, and keeps the best of each."""

import math

import numpy as np

from efce_spiel import checker
from efce_spiel.certificates.certificate import Certificate
from efce_spiel.certificates.exact_game import ExactGame, Json
from efce_spiel.certificates.rounding import Rounding
from efce_spiel.checker import Exact, spell, write
from efce_spiel.search.multipliers import Multipliers
from efce_spiel.search.problem import Problem


class Verifier:
    """Every figure here is the checker's, in fractions.

    Attributes:
        exact: the game.
        question: the problem, as the checker has read it.
        device: the best that it has measured, if there is any.
        measured: what it found of that.
        upper_bound: the least that it has confirmed; -inf if the floors are infeasible.
    """

    def __init__(self, problem: Problem, exact: ExactGame) -> None:
        self._problem = problem
        self.exact = exact
        objective = problem.objective
        function = problem.function
        self._written_question: Json = {
            "concept": problem.concept.value,
            "infosets": exact.knowledge,
            "parts": [[write(weight) for weight in part] for part in objective.weights],
            "function": function and [write(worth) for worth in function.given],
            "at_least": [floor if floor is None else write(floor) for floor in objective.at_least],
            "committed": list(problem.committed),
        }
        self.question = checker.read_question(exact.game, self._written_question)
        self.device: Json | None = None
        self._bound: Json | None = None
        self.measured: checker.Measure | None = None
        self.upper_bound: Exact | float = math.inf

    @property
    def is_proof(self) -> bool:
        """Whether the optimum is proved, or that there is none."""
        return bool(checker.claims_of(self.measured, self.upper_bound)["is_proof"])

    @property
    def has_equilibrium(self) -> bool:
        """Whether the best device is an exact equilibrium that meets the floors."""
        return self.measured is not None and _rank(self.measured)[0]

    @property
    def content(self) -> Json:
        """That of the certificate."""
        return {
            "format": checker.FORMAT,
            "version": checker.VERSION,
            "claims": checker.claims_of(self.measured, self.upper_bound),
            "question": self._written_question,
            "device": self.device,
            "bound": self._bound,
        }

    def certificate(self) -> Certificate:
        """It has no more time limit than the checker has."""
        self.exact.game.tick = lambda: None
        return Certificate(self.exact, self.content, self.measured)

    def consider_device(self, device: Json) -> None:
        """Keeps a device if it is better than the last."""
        game = self.exact.game
        measured = checker.measure(game, self.question, checker.read_device(game, device))
        if self.measured is None or _rank(measured) > _rank(self.measured):
            self.device = device
            self.measured = measured

    def consider_bound(self, bound: Json) -> None:
        """Keeps a bound if it is the least yet."""
        upper_bound = checker.upper_bound(self.exact.game, self.question, bound)
        if self._bound is None or upper_bound < self.upper_bound:
            self._bound = bound
            self.upper_bound = upper_bound

    def marginals(self, device: Json) -> Json:
        """The device in which each player follows the same advice, but independently."""
        game = self.exact.game
        chance_of = checker.read_device(game, device)
        alone = tuple(range(game.players))
        moves = [
            [move, spell(chance)]
            for infoset in game.infosets
            for move in infoset.moves
            if (chance := chance_of(checker.replaced(alone, infoset.player, move)))
        ]
        return {"members": [{"weight": "1", "moves": moves}]}

    def rounded(self, multipliers: Multipliers, rounding: Rounding) -> Json:
        """The bound of some multipliers in floats."""
        rows, disobedience, _, shifts = multipliers
        if disobedience is not None:
            deviation, sequence = disobedience.deviations.cells()
            rates = rounding.numbers(disobedience.rates.clip(0.0))
            is_used = (rates != 0)[deviation]
            is_first = np.isin(sequence, self._problem.tree.forest.first)
            shares = rounding.shares(disobedience.shares * is_used, is_first.cumsum())
            disobedience = disobedience._replace(rates=rates, shares=shares)
        if shifts is not None:
            shifts = shifts._replace(amounts=rounding.numbers(shifts.amounts))
        exact = Multipliers(rounding.numbers(rows), disobedience, multipliers.graph, shifts)
        return self.write_bound(exact)

    def write_bound(self, multipliers: Multipliers) -> Json:
        """The bound of some multipliers that are fractions."""
        rows = [spell(row) for row in multipliers.rows.tolist()]
        parts = len(self.question.parts)
        shifts: list[object] | None = None if multipliers.graph is not None else []
        if multipliers.shifts is not None:
            products, players, amounts = multipliers.shifts
            listed = zip(
                self.exact.move_of[products].tolist(), players.tolist(), amounts, strict=True
            )
            shifts = [[moves, player, spell(amount)] for moves, player, amount in listed if amount]
        deviations = self._write_deviations(multipliers)
        return {
            "parts": rows[:parts],
            "floors": rows[parts:],
            "deviations": deviations,
            "shifts": shifts,
        }

    def _write_deviations(self, multipliers: Multipliers) -> list[Json]:
        if multipliers.disobedience is None:
            return []
        deviations, rates, shares = multipliers.disobedience
        _, sequences = deviations.cells()
        written = []
        for number in np.flatnonzero(rates).tolist():
            cells = slice(*deviations.cell_bounds[number : number + 2])
            condition = deviations.condition[number]
            player = self._problem.tree.players[deviations.player[number]]
            if condition != deviations.entry[number]:
                when, sequence = "told", condition
            elif len(sequences[cells]) == player.num_sequences - 1:
                when, sequence = "start", condition
            else:
                when, sequence = "before", sequences[cells][0]
            written.append(
                {
                    "when": when,
                    "move": int(self.exact.move_of[sequence]),
                    "multiplier": spell(rates[number]),
                    "plays": self.exact.write_shares(sequences[cells], shares[cells]),
                }
            )
        return written


def _rank(measured: checker.Measure) -> tuple[bool, Exact]:
    return measured.distance == 0 and measured.meets_floors, measured.value
