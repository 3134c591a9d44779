"""A game for each way in which a saved file can describe one."""

import functools
import tempfile
from fractions import Fraction
from pathlib import Path

import pyspiel

from efce_spiel import GameTree, load_game

SIGNALS = """EFG 2 R "Signals ∂" { "Sender" "Receiver" } ""
c "" 1 "" { "strong" 1/3 "weak" 2/3 } 0
p "" 1 1 "strong" { "loud" "quiet" } 0
p "" 2 1 "heard" { "yield" "fight" } 0
t "" 1 "" { 3 0 }
t "" 2 "" { 1 -1 }
t "" 3 "" { 2 1 }
p "" 1 2 "weak" { "loud" "quiet" } 0
p "" 2 1 "heard" { "yield" "fight" } 0
t "" 4 "" { 2 0 }
t "" 5 "" { -1 2 }
t "" 6 "" { 1 1 }
"""
FORGETFUL = """EFG 2 R "" { "Driver" } ""
p "" 1 1 "" { "exit" "on" } 0
t "" 1 "" { 0 }
p "" 1 1 "" { "exit" "on" } 0
t "" 2 "" { 4 }
t "" 3 "" { 1 }
"""
CHICKEN = """NFG 1 R "Chicken" { "Row" "Column" } { { "stop" "go" } { "stop" "go" } }
6 6 7 2 2 7 0 0
"""
LONG = Fraction(19, 20) ** 9
LONG_TABLE = f'NFG 1 R "" {{ "A" "B" }} {{ 2 1 }} {LONG} 1 2 {-LONG}'


def long_rules(play):
    if play.move(0, ["out", "in"]) == "out":
        return [10**18 + 1]
    return [play.chance({LONG: LONG, 3: 1 - LONG})]


def from_text(text):
    """The file is gone by the time that the game is returned."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "game").write_text(text, encoding="utf-8")
        return load_game(Path(folder, "game"))


@functools.cache
def saved_games():
    actions, payoffs = ["Heads", "Tails"], [[5, 0], [1, 2]]
    impostor = pyspiel.create_matrix_game("matrix_mp", "Other", actions, actions, payoffs, payoffs)
    repeated = pyspiel.create_repeated_game(impostor, {"num_repetitions": 3})
    return {
        "string": load_game("kuhn_poker"),
        "awkward_parameter": load_game("sheriff(item_value=0.123456789012,num_rounds=1)"),
        "python": load_game("python_kuhn_poker"),
        "keyed": load_game("catch(rows=3,columns=2)"),
        "converted": pyspiel.convert_to_turn_based(load_game("matrix_rpsw")),
        "efg": from_text(SIGNALS),
        "nfg": from_text(CHICKEN),
        "remembering": GameTree.from_game(from_text(FORGETFUL), remember_past=True),
        "openspiels_efg": pyspiel.load_efg_game(pyspiel.get_sample_efg_data()),
        "openspiels_efg_remembering": GameTree.from_game(
            pyspiel.load_efg_game(FORGETFUL), remember_past=True
        ),
        "matrix_under_a_registered_name": impostor,
        "wrapped_matrix": GameTree.from_game(repeated, remember_past=True),
    }
