"""How a theorem reads: its rows, its numbers, and the user's own text."""

import re
from fractions import Fraction
from xml.etree import ElementTree

import numpy as np
import pytest

from efce_spiel import StorageError, game_from_arrays, game_from_function, optimal_efce


def guessing(signals, players=("Guesser",)):
    """Its one best plan repeats the signal."""

    def rules(play):
        signal = play.chance(signals)
        return [int(play.move(0, signals, sees=signal) == signal)]

    return optimal_efce(game_from_function(rules, players)).certify()


@pytest.mark.parametrize(
    ("signals", "words"),
    [
        ([7 * 0.1, 1 / 14, -0.1 - 0.2, 2**0.5], ["0.7", "1/14", "-0.3", "1.4142135623730951"]),
        ([(1.1 - 1, 2.0), (0.1 + 0.2 - 0.3, 0.5)], ["(0.1, 2.0)", "(0, 0.5)"]),
        ([0.3, 0.1 + 0.2, 7 * 0.1], ["0.3", "0.30000000000000004", "0.7"]),
        (["007", "1.10", "1.0", "0.50000000000000000", "v0.30000000000000004"], None),
        (["a\n", "a\\n"], [r"'a\n'", r"'a\\n'"]),
    ],
)
def test_floats_are_shown_as_read_and_text_as_written(signals, words):
    certificate = guessing(signals)
    rows = certificate.tables()["advice"].rows
    assert [action for _, _, action in rows] == (words or signals)
    for _, infoset, action in rows:
        assert infoset.strip("'").endswith("sees " + action.strip("'"))
    keys = [advice.infoset for advice in certificate.plans[0].advice]
    assert keys == [f"Guesser, sees {signal}" for signal in signals]


def test_long_labels_are_wrapped_and_lose_nothing():
    certificate = guessing(["Q" * 250, " ".join(["Z"] * 150)])
    for shown in (repr(certificate), certificate._repr_html_()):
        assert (shown.count("Q"), shown.count("Z"), shown.count("...")) == (500, 300, 0)
    assert max(map(len, repr(certificate).splitlines())) <= 100


@pytest.mark.parametrize("players", [10, 11])
def test_many_players_fit_the_page(players):
    game = game_from_arrays(*np.indices([2] * players))
    assert max(map(len, repr(optimal_efce(game).certify()).splitlines())) <= 100


def test_the_advice_says_in_which_draws_it_is_given():
    def rules(play):
        row, column = play.move(0, ["yield", "dare"]), play.move(1, ["yield", "dare"])
        if row == column == "yield":
            return 6, 6 - play.move(1, [0, 1])
        return {"yield": (2, 7), "dare": (7, 2)}[row] if row != column else (0, 0)

    certificate = optimal_efce(game_from_function(rules, 2)).certify()
    tables = certificate.tables()
    chances = {number: Fraction(chance) for number, chance in tables["draws"].rows}
    for _, _, entry in tables["advice"].rows[:2]:
        told = {
            action: sum(chances[number] for number in numbers.split(", "))
            for action, numbers in re.findall(r"(\w+) in draw ([\d, ]+)", entry)
        }
        assert told == {"yield": Fraction(3, 4), "dare": Fraction(1, 4)}


def test_a_large_device_is_cut_short_in_print_alone():
    certificate = guessing(range(35))
    assert repr(certificate).count("sees") == 30
    assert "cut short" in repr(certificate)
    assert len(certificate.tables()["advice"].rows) == 35


def test_a_name_stays_text_in_a_notebook():
    name = r"$5 <b>seller</b> \(x\)"
    game = game_from_arrays([[1]], [[1]], player_names=[name, "$6 buyer"])
    page = optimal_efce(game, [1, 0]).certify()._repr_html_()
    pieces = list(ElementTree.fromstring(f"<div>{page}</div>").itertext())
    assert f"value to {name} of" in "".join(pieces)
    assert all(len(piece) == 1 for piece in pieces if "$" in piece or "\\" in piece)


def test_a_read_only_file_is_not_replaced(tmp_path):
    best = optimal_efce(game_from_arrays([[1]], [[1]]))
    path = tmp_path / "kept"
    path.write_text("mine")
    path.chmod(0o444)
    for thing in (best.certify(), best.device):
        with pytest.raises(StorageError, match="read-only"):
            thing.save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]
