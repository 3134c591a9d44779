"""Writes the saved files of the present format version. Run it from the project's root:

python -m tests.data.write_current_version
"""

from pathlib import Path

from efce_spiel import (
    ClassicEFCESolver,
    CorrelationDevice,
    EFCESolver,
    GameTree,
    game_from_function,
    load_game,
    optimal_efce,
)
from efce_spiel.runtime.archive import VERSION
from tests.support.playing import after
from tests.support.saved_games import CHICKEN, LONG_TABLE, SIGNALS, from_text, long_rules
from tests.support.tables import always_diagrams


def chicken_device():
    tree = GameTree.from_game(from_text(CHICKEN))
    row, column = (player.infosets[0] for player in tree.players)
    stop, go = {0: 1}, {1: 1}
    members = [
        (2, {row: stop, column: stop}),
        (1, {row: stop, column: go}),
        (1, {row: go, column: stop}),
    ]
    return CorrelationDevice.from_policies(tree, members)


def solver_with_a_diagram():
    with always_diagrams(50):
        tree = GameTree.from_game(load_game("kuhn_poker(players=3)"))
    return after(EFCESolver(tree), 5)


def flow_device():
    """The best EFCE of a small Battleship, which has too many plans to be listed."""
    game = load_game(
        "battleship(board_width=2,board_height=2,ship_sizes=[1],ship_values=[1.0],num_shots=2,"
        "allow_repeated_shots=False,loss_multiplier=2.0)"
    )
    return optimal_efce(game).device


def first_device(game):
    return after(EFCESolver(game), 1).correlation_device()


if __name__ == "__main__":
    fixtures = {
        "string_solver": after(EFCESolver(load_game("kuhn_poker"), seed=3), 5),
        "efg_solver": after(ClassicEFCESolver(from_text(SIGNALS), seed=7), 5),
        "coarse_solver": after(EFCESolver(load_game("kuhn_poker"), concept="efcce"), 5),
        "diagram_solver": solver_with_a_diagram(),
        "flow_device": flow_device(),
        "nfg_device": chicken_device(),
        "long_rules_device": first_device(game_from_function(long_rules, 1)),
        "long_nfg_device": first_device(from_text(LONG_TABLE)),
    }
    for name, saved in fixtures.items():
        path = Path(__file__).parent / f"version{VERSION}_{name}.npz"
        if path.exists():
            raise SystemExit(f"{path} exists. A released version's files are never written again.")
        saved.save(path)
