"""Writes a release's fixtures to a new folder beside this file. Run it in that release's checkout:

PYTHONPATH=. python path/to/write_release_fixtures.py
"""

import json
import pickle
import re
import tempfile
import zipfile
from pathlib import Path

import efce_spiel
from tests.support.games import biased_shapley
from tests.support.saved_games import saved_games

FOLDER = Path(__file__).parent / f"release_{efce_spiel.__version__.replace('.', '_')}"
GAMES = ("string", "keyed", "efg", "nfg")
ITERATIONS_BEFORE = 13
ITERATIONS_AFTER = 7


def solver_entries(solver):
    """A solver in mid-run, pickled and saved, with the figures that it goes on to reach."""
    solver.run(ITERATIONS_BEFORE)
    entries = {"pickle": pickle.dumps(solver)}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "solver")
        solver.save(path)
        entries["npz"] = path.read_bytes()
    solver.run(ITERATIONS_AFTER)
    reached = {
        "current": solver.current_policy().action_probability_array.tolist(),
        "average": solver.average_policy().action_probability_array.tolist(),
        "report": solver.report().to_dict(),
    }
    entries["json"] = json.dumps(reached)
    return entries


def other_objects(game):
    """What else a user may have pickled. All of it comes from the default solver's run."""
    solver = efce_spiel.EFCESolver(game)
    result = solver.solve(max_iterations=ITERATIONS_BEFORE + ITERATIONS_AFTER)
    device = solver.correlation_device()
    tree = solver.tree
    found = efce_spiel.find_efce(tree)
    objects = {
        "found": found,
        "mediated_game": efce_spiel.mediated_game(found.device),
        "tree": tree,
        "device": device,
        "current_policy": solver.current_policy(),
        "average_policy": solver.average_policy(),
        "plan": device.sample(0),
        "result": result,
        "outcomes": device.outcomes(),
        "mediator": efce_spiel.Mediator(device, seed=0),
        "learner": efce_spiel.TriggerRegretMinimizer(tree.players[0]),
        "optimum": efce_spiel.optimal_efce(tree),
    }
    if tree.num_players == 2:
        objects["region"] = efce_spiel.reachable_payoffs(tree)
    return objects


def write_objects():
    games = {name: saved_games()[name] for name in GAMES}
    games["own_class"] = biased_shapley()
    with zipfile.ZipFile(FOLDER / "objects.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, game in games.items():
            solvers = {
                "default": efce_spiel.EFCESolver(game),
                "classic": efce_spiel.ClassicEFCESolver(game, seed=7),
            }
            for variant, solver in solvers.items():
                for suffix, content in solver_entries(solver).items():
                    archive.writestr(f"{name}/{variant}.{suffix}", content)
            for kind, value in other_objects(game).items():
                archive.writestr(f"{name}/{kind}.pickle", pickle.dumps(value))


def write_examples():
    """The code blocks of each page, under the page's name."""
    sections = [f"# The examples in the documentation of release {efce_spiel.__version__}\n"]
    for page in [Path("README.md"), *sorted(Path("docs").glob("*.md"))]:
        text = page.read_text(encoding="utf-8")
        blocks = re.findall(r"^```(?:python|sh)\n.*?^```\n", text, re.MULTILINE | re.DOTALL)
        if blocks:
            sections += [f"## {page.stem}\n", *blocks]
    (FOLDER / "examples.txt").write_text("\n".join(sections), encoding="utf-8")


if __name__ == "__main__":
    FOLDER.mkdir()  # It fails if the release has its fixtures, which are never written again.
    write_objects()
    write_examples()
