"""The readers of Gambit files, on small cases, random games and mangled files."""

import itertools
import warnings
from fractions import Fraction

import pyspiel
import pytest
from hypothesis import given
from hypothesis import strategies as st

from efce_spiel.errors import FileFormatError, GameTooLargeError
from efce_spiel.games.gambit import read_game_file
from tests.support.examples import examples

EFG = 'EFG 2 R "title" { "A" "B" }\n'
NFG = 'NFG 1 R "title" { "A" "B" }\n'
SIGNALS = """\
# A comment before the header, with a " in it.
EFG 2 R "Signals" { "Sénder" "" } "Two lines, with \\"quotes\\"
and $x \\wedge y$."
c "" 4 "" { "good" 1/4 "bad" .75 } 0
  p "" 1 7 "strong" { "say \\"hi\\"" "#2" } 5 "fee" { -1, 0 }  # an outcome on an inner node
    p "" 2 1 "" { "" "" } 0
      t "" 1 "win" { 4, 1e1 }
      t "" 0
    t "" 1
  p "" 2 1 "heard" 1
    t "" 5 "fee"
    t "" 2 "" {-3/2 +2}
"""
SIGNALS_TREE = (
    "chance",
    [
        (
            ("good", 0.25),
            ("strong", [('say "hi"', ("heard", [("", [3, 10]), ("", [-1, 0])])), ("#2", [3, 10])]),
        ),
        (("bad", 0.75), ("heard", [("", [3, 10]), ("", [2.5, 12])])),
    ],
)
OUTCOMES = NFG + '{ { "u" "u" } { "l" "" "r" } } "note"\n{ { "x" 1, 2 } { "" 7/2 8 } }\n1 2 0 1 2 2'
SEEDED = examples(150)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    # The extension says nothing, so each test also shows that the first word decides.
    path = tmp_path_factory.mktemp("gambit") / "GAME.TXT"

    def write_and_read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_game_file(path, **options)

    return write_and_read


def describe(state):
    """The tree below `state` as nested lists, as pyspiel's interface shows it."""
    if state.is_terminal():
        return state.returns()
    actions = state.legal_actions()
    assert actions == list(range(len(actions)))
    moves = [state.action_to_string(action) for action in actions]
    children = [describe(state.child(action)) for action in actions]
    if state.is_chance_node():
        moves = [(moves[action], chance) for action, chance in state.chance_outcomes()]
    name = "chance" if state.is_chance_node() else state.information_state_string()
    return name, list(zip(moves, children, strict=True))


def lottery(probabilities):
    moves = " ".join(f'"" {probability}' for probability in probabilities.split())
    return EFG + f'c "" 1 "" {{ {moves} }} 0\n' + 't "" 0\n' * len(probabilities.split())


def test_every_feature_of_a_tree(read):
    game = read(SIGNALS)
    assert (game.get_type().long_name, game.player_names) == ("Signals", ["Sénder", "Player 2"])
    assert describe(game.new_initial_state()) == SIGNALS_TREE


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_as_people_save_it(read, encoding, newline, mark):
    text = mark + SIGNALS.rstrip().replace("  ", "\t").replace("\n", newline)
    game = read(text.encode(encoding))
    assert game.player_names[0] == "Sénder"
    assert describe(game.new_initial_state()) == SIGNALS_TREE


@pytest.mark.parametrize("name", ["♠♥♦♣", "→←↑↓" * 8, "ÀÉÎÕÜ"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-32-be"])
def test_unusual_names_do_not_change_how_a_file_is_decoded(read, encoding, name):
    assert read(SIGNALS.replace("Sénder", name).encode(encoding)).player_names[0] == name


def test_windows_code_page(read):
    with pytest.warns(UnicodeWarning, match="Windows-1252"):
        game = read((SIGNALS.replace("Sénder", 'é\\"€') + "\x1a").encode("cp1252"))
    assert game.player_names[0] == 'é"€'


def test_code_page_whose_characters_end_in_a_backslash(read):
    with pytest.warns(UnicodeWarning):
        game = read(SIGNALS.replace("Sénder", "表").encode("cp932"))
    assert describe(game.new_initial_state()) == SIGNALS_TREE


@pytest.mark.parametrize(
    ("players", "names", "expected"),
    [
        ('"A" "B"', ["x", "y", "z"], ["x", "y", "z"]),
        ('"A" "B"', ["x", "x", ""], ["x (A, infoset 1)", "x (B, infoset 1)", "B, infoset 9"]),
        ('"A" "B"', ["", "A, infoset 1", "z"], ["A, infoset 1'", "A, infoset 1", "z"]),
        ('"A" "A"', ["", "", "z"], ["A, player 1, infoset 1", "A, player 2, infoset 1", "z"]),
    ],
)
def test_infostate_strings_are_unique(read, players, names, expected):
    nodes = "".join(
        f'p "" {address} "{name}" {{ "go" }} 0\n'
        for address, name in zip(["1 1", "2 1", "2 9"], names, strict=True)
    )
    state = read(f'EFG 2 R "" {{ {players} }}\n{nodes}t "" 0').new_initial_state()
    for string in expected:
        assert state.information_state_string() == string
        state.apply_action(0)


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("0.333333 0.333333 0.333333", [1 / 3] * 3),
        ("0.33 0.33 0.33", [1 / 3] * 3),
        ("0.333000 3.33e-1 .333", [1 / 3] * 3),
        ("0.166666 " * 6, [1 / 6] * 6),
        ("0.17 " * 6, [1 / 6] * 6),
        ("1/2 0.167 0.167 0.167", [500 / 1001] + [167 / 1001] * 3),
        ("0.607 0.303 0.076 0.013", [607 / 999, 303 / 999, 76 / 999, 13 / 999]),
        ("0 1", [0, 1]),
    ],
)
def test_rounded_probabilities_are_renormalised(read, written, expected):
    outcomes = read(lottery(written)).new_initial_state().chance_outcomes()
    assert [probability for _, probability in outcomes] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    "written",
    ["0.5 0.4", "0.51 0.48", "0.500000 0.490000", "1/2 499/1000", "0.01 " * 90, "0 0", "", "-1 2"],
)
def test_wrong_probabilities_are_refused(read, written):
    with pytest.raises(FileFormatError, match=r"line 2: expected (a )?probabilit"):
        read(lottery(written))


def test_rationals_of_any_size(read):
    zeros = "0" * 200_000
    game = read(EFG + f't "" 1 "" {{ -3{zeros}/4{zeros} 1/1{zeros} }}')
    assert game.new_initial_state().returns() == [-0.75, 0]


def test_deep_tree(read):
    depth = 20_000
    nodes = "".join(f'p "" 1 {level} "" {{ "on" }} 1 "" {{ 1 -2 }}\n' for level in range(depth))
    game = read(EFG + nodes + 't "" 0')
    assert (game.max_game_length(), game.min_utility()) == (depth, -2 * depth)


def test_payoff_list(read):
    game = read(NFG + '{ 2 3 } "note"\n1 2 3 4 5 6 7 8 9 10 11 12')
    assert game.player_utilities(0).tolist() == [[1, 5, 9], [3, 7, 11]]
    assert game.player_utilities(1).tolist() == [[2, 6, 10], [4, 8, 12]]
    assert [game.action_name(1, action) for action in range(3)] == ["1", "2", "3"]


def test_outcome_table(read):
    game = read(OUTCOMES)
    assert game.player_names == ["A", "B"]
    assert game.player_utilities(0).tolist() == [[1, 0, 3.5], [3.5, 1, 3.5]]
    assert [game.action_name(1, action) for action in range(3)] == ["l", "", "r"]


CHOICE = EFG + 'p "" 1 1 "" { "l" "r" } 0\n'


@pytest.mark.parametrize(
    ("content", "line", "expected"),
    [
        ("", 1, "EFG or NFG"),
        (b"\x89PNG\r\n", 1, "EFG or NFG"),
        ((EFG + "t").encode("utf-16")[:-1], 2, "UTF-16"),
        ('EFG 3 R "" { "A" }', 1, "the version 2"),
        ('EFG 2 R "" { }', 1, "the name of a player"),
        ("EFG 2 R \u201ctitle\u201d", 1, "straight double quotes"),
        (EFG, 1, "p, c or t"),
        (EFG + 't "never closed 0', 2, "never closed"),
        (EFG + 'p "" 3 1 "" { "l" } 0', 2, "a player number from 1 to 2"),
        (EFG + 'p "" 0 1 "" { "l" } 0', 2, "a player number from 1 to 2"),
        (EFG + 'p "" 1 ' + "9" * 5000, 2, "an infoset number"),
        (EFG + 'p "" 1 1 0', 2, "the name of an action"),
        (EFG + 'p "" 1 1 "" { } 0', 2, "the name of an action"),
        (EFG + 't "" 1\n', 2, "the payoffs of outcome 1"),
        (EFG + 't "" 0 "" { 1 2 }', 2, "no payoffs for outcome 0"),
        (EFG + 't "" 1 "" { 0,5 1,5 }', 2, "2 payoffs, found 4"),
        (EFG + 't "" 1 "" { nan 0 }', 2, "a payoff"),
        (EFG + 't "" 1 "" { 1_0 0 }', 2, "a payoff"),
        (EFG + 't "" 1 "" { 1e999999999 0 }', 2, "below 1.8e308"),
        (EFG + 't "" 1 "" { 1e99999999999999999999/3 0 }', 2, "below 1.8e308"),
        (EFG + 't "" 1 "" { 0/0 0 }', 2, "denominators nonzero"),
        (EFG + 'p "" 1 1 "" { "l" } 1 "" { 1e308 0 }\nt "" 1', 3, "finite sum"),
        (EFG + 't "" 0\r\n\r\nt "" 0', 4, "the end of the file"),
        (CHOICE + 't "" 0', 3, "another child of the node on line 2"),
        (CHOICE + 'p "" 1 1 "" { "l" } 0', 3, "a list of 1 in place of 2"),
        (CHOICE + 'p "" 1 1 "" { "r" "l" } 0', 3, "another order"),
        (CHOICE + 't "" 1 "" { 1 2 }\nt "" 1 "" { 1 3 }', 4, "the same payoffs"),
        (EFG + 'c "" 1 "" { "" 1 "" 0 } 0\nc "" 1 "" { "" 0 "" 1 } 0', 3, "other probabilities"),
        (NFG + "{ 2 }", 2, "the strategies of 2 players"),
        (NFG + "{ 2 0 }", 2, "a number of strategies"),
        (NFG + "{ 1 1 }\n1 2 3", 3, "the end of the file"),
        (NFG + "{ 999999999999 999999999999 }\n1 2", 3, "a payoff"),
        (NFG + '{ 1 1 }\n{ { "" 1 2 } }\n2', 4, "an outcome number from 0 to 1"),
        ('NFG 1 R "" { ' + '"" ' * 32 + "}", 1, "at most 31 players"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_errors_give_the_line_and_what_was_expected(read, content, line, expected):
    with pytest.raises(FileFormatError, match=f"GAME.TXT, line {line}: expected") as caught:
        read(content)
    assert expected in str(caught.value)


@pytest.mark.parametrize("name", ["missing.efg", "", "nul\0.efg"])
def test_unreadable_path(tmp_path, name):
    with pytest.raises(FileFormatError, match=r"Cannot read .* Give the path"):
        read_game_file(tmp_path / name)


def test_size_limit(read):
    with pytest.raises(GameTooLargeError, match="max_bytes"):
        read(SIGNALS, max_bytes=len(SIGNALS.encode()) - 1)
    assert read(SIGNALS, max_bytes=len(SIGNALS.encode())).num_players() == 2


@pytest.mark.parametrize(
    ("kind", "body"),
    [
        ("EFG 2", 'p "" 1 1 "" { "" } 0 ' * 49 + 't "" 0'),
        ("NFG 1", "{ 50 " + "1 " * 29 + "} { } " + "0 " * 50),
    ],
    ids=["efg", "nfg"],
)
def test_short_file_with_a_large_table_of_payoffs(read, kind, body):
    text = kind + ' R "" { ' + '"" ' * 30 + "} " + body
    with pytest.raises(GameTooLargeError, match="payoffs"):
        read(text, max_bytes=11_999)
    assert read(text, max_bytes=12_000).num_players() == 30


LABELS = st.text('ab"\\{},# \né', max_size=3)
# Eighths add up exactly in floating point.
PAYOFFS = st.integers(-80, 80).map(lambda eighths: Fraction(eighths, 8))


def quote(label):
    return '"' + label.replace("\\", "\\\\").replace('"', '\\"') + '"'


def spell(draw, numbers):
    spellings = st.sampled_from([str, lambda x: str(float(x)), lambda x: f"{float(x):E}"])
    return draw(st.sampled_from([" ", ", ", ","])).join(map(draw(spellings), numbers))


@st.composite
def written_trees(draw):
    """The text of an .efg file, and its tree in the form of `describe`."""
    players = draw(st.integers(1, 3))
    words = ['EFG 2 R "" {', *(quote(draw(LABELS)) for _ in range(players)), "}"]
    outcomes, infosets = {0: [0] * players}, {}

    def write_infoset(player):
        number = draw(st.sampled_from([1, 2, 40]))
        name = f"{player}:{number}" if player else "chance"
        words.append(f"{player or ''} {number}")
        is_new = (player, number) not in infosets
        if is_new:
            chances = draw(st.sampled_from([[1], [0, 1], [0.25, 0.75], [0.5, 0.125, 0.375]]))
            infosets[player, number] = [(draw(LABELS), chance) for chance in chances]
        moves = infosets[player, number]
        if is_new or draw(st.booleans()):
            listed = (quote(label) + ("" if player else str(Fraction(p))) for label, p in moves)
            words.extend([quote(name), "{", *listed, "}"])
        return name, [label for label, _ in moves] if player else moves

    def write_node(depth, total):
        player = draw(st.integers(0, players)) if depth and draw(st.integers(0, 3)) else None
        words.append({None: "t", 0: "c"}.get(player, "p") + " " + quote(draw(LABELS)))
        name, moves = (None, []) if player is None else write_infoset(player)
        number = draw(st.sampled_from([0, 1, 2, 3, 70]))
        words.append(str(number))
        if number not in outcomes:
            outcomes[number] = [draw(PAYOFFS) for _ in range(players)]
            words.append(f'"" {{{spell(draw, outcomes[number])}}}')
        total = [old + new for old, new in zip(total, outcomes[number], strict=True)]
        return (name, [(move, write_node(depth - 1, total)) for move in moves]) if moves else total

    tree = write_node(3, outcomes[0])
    return draw(st.sampled_from([" ", "\t", "\r\n", ' # "note\n'])).join(words), tree


@st.composite
def written_tables(draw):
    """The text of an .nfg file, its strategies' names, and the payoffs of each profile."""
    names = draw(st.lists(st.lists(LABELS, min_size=1, max_size=3), min_size=1, max_size=3))
    outcomes = [[0] * len(names)] + [[draw(PAYOFFS) for _ in names] for _ in range(3)]
    backwards = itertools.product(*(range(len(own)) for own in reversed(names)))
    choices = {profile[::-1]: draw(st.integers(0, 3)) for profile in backwards}
    text = 'NFG 1 R "" {' + ' "P"' * len(names) + " }\n{"
    text += "".join("{" + " ".join(map(quote, own)) + "}" for own in names) + "}\n"
    if draw(st.booleans()):
        text += "{" + "".join(f'{{ "" {spell(draw, own)} }}\n' for own in outcomes[1:]) + "}\n"
        text += " ".join(map(str, choices.values()))
    else:
        text += "\n".join(spell(draw, outcomes[choice]) for choice in choices.values())
    return text, names, {profile: outcomes[choice] for profile, choice in choices.items()}


@SEEDED
@given(written=written_trees())
def test_random_trees_are_read_back(read, written):
    text, tree = written
    assert describe(read(text).new_initial_state()) == tree


@SEEDED
@given(written=written_tables())
def test_random_tables_are_read_back(read, written):
    text, names, payoffs = written
    game = read(text)
    assert names == [
        [game.action_name(player, action) for action in range(count)]
        for player, count in enumerate(game.shape())
    ]
    assert {profile: game.get_utilities(profile) for profile in payoffs} == payoffs


DEBRIS = st.binary(max_size=2) | st.sampled_from(
    [b'"', b"\\", b"{", b"}", b"#", b"/", b"-", b"0", b"3", b"e999", b"9" * 30, b' t "" 0 ']
)


@examples(600)
@given(
    text=st.sampled_from([SIGNALS, OUTCOMES, lottery("0.33 0.33 1/3"), NFG + "{ 1 2 } 1 2 3 4"]),
    edits=st.lists(
        st.tuples(st.integers(0, 400), st.integers(0, 4), DEBRIS), min_size=1, max_size=3
    ),
)
def test_mangled_files_give_a_playable_game_or_a_line_number(read, text, edits):
    data = bytearray(text.encode())
    for offset, length, debris in edits:
        # Counted from the end, since the small numbers that Hypothesis favours would otherwise
        # only ever break the header.
        start = len(data) - offset % len(data)
        data[start : start + length] = debris
    try:
        with warnings.catch_warnings(action="ignore", category=UnicodeWarning):
            game = read(data)
    except FileFormatError as error:
        assert ", line " in str(error) and ": expected " in str(error)
        return
    if isinstance(game, pyspiel.TensorGame):
        game = pyspiel.convert_to_turn_based(game)
    describe(game.new_initial_state())
