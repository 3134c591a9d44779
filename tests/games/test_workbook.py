"""Gambit's .gbt files, as its editor saves them and as XML tools save them again."""

from xml.sax.saxutils import escape

import pytest

from efce_spiel import FileFormatError, GameTree, load_game

TITLE = "R&D <draft> </efgfile>"
TREE = f"""EFG 2 R "{TITLE}" {{ "Firm" }}
p "" 1 1 "" {{ "invest" "wait" }} 0
t "" 1 "" {{ 3/2 }}
t "" 2 "" {{ 1 }}
"""


def workbook(body, tag="efgfile"):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<gambit:document version="0.1">\n'
        '<!-- <efgfile> is below -->\n<numbers decimals="4"/>\n'
        f"<game>\n<{tag}>\n{body}</{tag}>\n"
        '<analysis type="list"><profile type="behav">1,0</profile></analysis>\n'
        "</game>\n</gambit:document>\n"
    )


def load(folder, text, encoding="utf-8"):
    path = folder / "saved.gbt"
    path.write_bytes(text.encode(encoding))
    return load_game(str(path))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "body",
    [
        TREE,
        escape(TREE, {'"': "&quot;"}),
        escape(TREE, {'"': "&#34;", "\n": "&#xA;"}),
        f"<![CDATA[{TREE}]]>",
    ],
    ids=["as it is", "escaped", "by number", "cdata"],
)
def test_a_tree(body, encoding, tmp_path):
    game = load(tmp_path, workbook(body).replace("\n", "\r\n"), encoding)
    assert game.get_type().long_name == TITLE
    assert [game.new_initial_state().child(action).returns() for action in (0, 1)] == [[1.5], [1]]


@pytest.mark.parametrize("title", ["R&amp;D", "&lt;b&gt; &#65;", "say &quot;no&quot;"])
def test_a_label_that_looks_escaped_is_kept_as_the_editor_wrote_it(title, tmp_path):
    assert load(tmp_path, workbook(TREE.replace(TITLE, title))).get_type().long_name == title


def test_a_strategic_game_with_no_title_goes_by_the_files_name(tmp_path):
    game = load(tmp_path, workbook('NFG 1 R " " { "A" "B" } { 2 1 }\n1 2 3 4\n', "nfgfile"))
    assert game.player_utilities(1).tolist() == [[2], [4]]
    assert GameTree.from_game(game).name == "saved.gbt"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (workbook(TREE.replace("3/2", "x")), "line 9: expected a payoff"),
        (workbook(TREE.replace(TITLE, "")).partition("</efgfile>")[0], "expected </efgfile>"),
        (workbook(""), "expected EFG or NFG"),
        ("<html></html>", "between <efgfile> or <nfgfile> tags"),
    ],
)
def test_a_fault_is_placed_in_the_whole_file(text, message, tmp_path):
    with pytest.raises(FileFormatError, match=message):
        load(tmp_path, text)
