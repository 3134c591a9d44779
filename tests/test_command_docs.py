"""Runs the command lines that the documentation shows."""

import json
import shlex
from pathlib import Path

import pytest

from efce_spiel.cli.main import main
from tests.cli.test_command import COORDINATION, ROOT
from tests.test_docs import blocks


def command_lines(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [line for line in map(str.strip, lines) if line.startswith("efce-spiel ")]


PAGES = [p for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if command_lines(p)]


def test_the_reference_is_among_the_pages():
    assert ROOT / "docs/command.md" in PAGES


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_command_lines_succeed(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in command_lines(page):
        assert main(shlex.split(line, comments=True)[1:]) == 0, line


def test_the_documented_mixtures_are_read(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page = ROOT / "docs/command.md"
    Path("coordination.efg").write_text(COORDINATION)
    Path("written.json").write_text(blocks(page, "json")[0])
    exec(next(block for block in blocks(page, "python") if "cfr.json" in block), {})
    for path, game in (("written.json", "Coordination"), ("cfr.json", "kuhn_poker()")):
        assert main(["evaluate", path, "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["game"] == game
