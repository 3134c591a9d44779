"""No label of the headline's plot runs into another, or off the figure."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.text import Text

from benchmarks import output
from benchmarks.games import NAMED_GAMES
from benchmarks.race import FINDER, SOLVER, Attempt, Race
from tests.benchmarks.test_benchmarks import binary

headline = binary("headline")
MANUAL = Path(__file__).parents[2] / "docs/benchmarks.md"


def race(game, rival, times, finished):
    runs = zip((FINDER, SOLVER, rival), times, finished, strict=True)
    finder, solver, best = (Attempt(name, done, 1, 0.0, time, 0.1) for name, time, done in runs)
    return Race(game, 1, 1e-5, finder, solver, [best], [])


def published_races():
    section = MANUAL.read_text(encoding="utf-8").split("## Time to an answer")[1].split("\n## ")[0]
    for line in section.splitlines():
        times = re.findall(r"(?<=\| )(> )?([\d.]+) (m?)s \|", line)
        if len(times) == 3:
            cells = line.split("| ")
            seconds = [float(number) / (1000 if milli else 1) for _, number, milli in times]
            finished = [not stopped for stopped, _, _ in times]
            yield race(cells[1].split()[0], cells[5].split(",")[0], seconds, finished)


def random_races(seed, count, decades):
    rng = np.random.default_rng(seed)
    names = ["a_game_from_a_file_with_a_name_that_goes_on_and_on_and_on.efg", *NAMED_GAMES]
    return [
        race(name, "LiteEFG PCFR+", 10 ** rng.uniform(*decades, 3), rng.random(3) < 0.7)
        for name in names[:count]
    ]


@pytest.mark.parametrize(
    "races_by_target",
    [
        {1e-5: list(published_races())},
        {1e-5: random_races(0, 1, (1, 1))},
        {1e-5: random_races(1, 20, (-6, 4))},
        {1e-5: random_races(2, 8, (-3, 2)), 2.5e-10: random_races(3, 12, (-5, 3))},
    ],
    ids=["published", "one game", "extreme times", "two targets"],
)
def test_no_label_runs_into_another(races_by_target, monkeypatch, tmp_path):
    monkeypatch.setattr(output, "_output_path", lambda name: tmp_path / name)
    figure = headline.plot(races_by_target)
    output.write_plot("headline", figure, dpi=figure.dpi)

    drawn = {}  # A figure also holds labels that it does not draw, as of ticks out of range.
    monkeypatch.setattr(Text, "draw", lambda text, _: drawn.setdefault(text))
    figure.draw_without_rendering()
    labels = [text for text in drawn if text.get_visible() and text.get_text()]
    assert len(labels) > 2 * max(map(len, races_by_target.values())) > 0
    boxes = [(text.get_text(), text.get_window_extent()) for text in labels]
    for (first, box), (second, other) in itertools.combinations(boxes, 2):
        assert not box.overlaps(other), (first, second)
    for words, box in boxes:
        assert figure.bbox.count_contains(box.corners()) == 4, words
        assert not any(box.overlaps(panel.bbox) for panel in figure.axes), words
