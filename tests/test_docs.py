"""Runs the examples in the README and the docs, follows their links, and builds the reference."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import efce_spiel
from efce_spiel import plots
from tests.support.clusters import skip_without_dask

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "BUILD_NOTES.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    pattern = rf"^ *```{language}\n(.*?)^ *```"
    return re.findall(pattern, page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    """A page's examples build on one another. A `# Prints:` line gives part of the output."""
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        skip_without_dask(block)
        exec(compile(block, page.name, "exec"), names)
        output = capsys.readouterr().out
        for promised in re.findall(r"# Prints: (.+)", block):
            assert promised in output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), (path, anchor)


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"{page.name})" not in readme] == []


@pytest.mark.parametrize("module", [efce_spiel, plots], ids=lambda module: module.__name__)
def test_every_public_name_and_method_has_a_docstring(module):
    public = {name: getattr(module, name) for name in module.__all__}
    for name, thing in list(public.items()):
        for attribute, value in vars(thing).items() if inspect.isclass(thing) else ():
            is_code = inspect.isroutine(value) or isinstance(value, property)
            if is_code and not attribute.startswith("_"):
                public[f"{name}.{attribute}"] = getattr(thing, attribute)
    assert [name for name, thing in public.items() if not thing.__doc__] == []


@pytest.mark.slow
def test_the_generated_reference_has_all_that_is_public(tmp_path):
    pytest.importorskip("pdoc")
    subprocess.run([sys.executable, ROOT / "docs/make_reference.py", tmp_path], check=True)
    for module, page in [(efce_spiel, "efce_spiel.html"), (plots, "efce_spiel/plots.html")]:
        html = (tmp_path / page).read_text(encoding="utf-8")
        assert [name for name in module.__all__ if f'<section id="{name}">' not in html] == []
    assert 'id="EFCESolver.solve"' in (tmp_path / "efce_spiel.html").read_text(encoding="utf-8")
