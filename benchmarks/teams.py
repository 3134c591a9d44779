"""`team_equilibrium` at its defaults, on the games of the literature on teams."""

import runpy
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from absl import app

from benchmarks import harness, measuring, output
from efce_spiel import GameTree, load_game, team_equilibrium

_RULES = Path(__file__).parents[1] / "examples" / "papers_games.py"


class Case(NamedTuple):
    """An OpenSpiel game string; or with `sizes`, a function of examples/papers_games.py."""

    game: str
    team: tuple[int, ...]
    sizes: tuple[int, ...] = ()


_WARM_UPS = [Case("kuhn_poker(players=4)", (0, 1)), Case("kuhn_poker", (0, 1), (3, 8))]
_QUICK_CASES = [Case("kuhn_poker(players=3)", team) for team in [(1, 2), (0, 2), (0, 1)]]
_CASES = [
    *_QUICK_CASES,
    *_WARM_UPS,
    *(Case("kuhn_poker", team, (3, 12)) for team in [(1, 2), (0, 2), (0, 1)]),
    Case("liars_dice", (0, 1), (3, 3)),
    Case("leduc_poker", (0, 1), (3, 3, 1)),
    Case("leduc_poker", (0, 1), (3, 3, 2)),
    Case("leduc_poker(players=3,suit_isomorphism=True)", (0, 1)),
]


def run(case: Case) -> output.Row:
    """The time includes the walk, and leaves out building a game from its rules."""
    game = runpy.run_path(str(_RULES))[case.game](*case.sizes) if case.sizes else None
    tree, walk = measuring.timed(GameTree.from_game, game or load_game(case.game))
    best = team_equilibrium(tree, case.team, progress=False)
    return {
        "game": f"`{case.game}{case.sizes or ''}`",
        "team": ", ".join(map(str, case.team)),
        "value": f"{best.value:.7f}",
        "upper bound": f"{best.upper_bound:.7f}",
        "answer": "proved" if best.optimal else "converged" if best.converged else "bounds",
        "method": str(best.method),
        "time": output.show_seconds(walk + best.seconds),
    }


def main(_: Sequence[str]) -> int:
    is_quick = harness.QUICK.value
    for case in _QUICK_CASES[:1] + ([] if is_quick else _WARM_UPS):
        run(case)
    rows = [run(case) for case in (_QUICK_CASES if is_quick else _CASES)]
    output.print_table("Teams", rows)
    output.write_json("teams", rows)
    return harness.exit_status()


if __name__ == "__main__":
    app.run(main)
