"""The command's flags for walking a game in other processes."""

from unittest import mock

import pytest

from efce_spiel import GameTree
from tests.cli.test_command import run  # noqa: F401
from tests.support.clusters import local_client

# ruff: noqa: F811
GAME = "kuhn_poker(players=3)"


def test_workers_change_nothing(run):
    solve = ["solve", "leduc_poker", "--max_iterations=20"]
    with mock.patch.object(GameTree, "from_game", wraps=GameTree.from_game) as from_game:
        shared = run.json(*solve, "--workers=2")
    assert from_game.call_args_list[0].kwargs == {"workers": 2}
    assert shared["report"] == run.json(*solve)["report"]


@pytest.mark.slow
def test_a_run_on_a_cluster_can_be_read_and_resumed_without_it(run):
    with local_client(2) as client:
        cluster = client.cluster
        flags = [f"--scheduler={cluster.scheduler_address}", "--checkpoint=run", "--output=device"]
        remote = run.json("solve", GAME, "--max_iterations=10", *flags)["report"]
        assert any(group.all_durations for group in cluster.scheduler.task_prefixes.values())
    assert run.json("evaluate", "device")["report"]["values"] == pytest.approx(remote["values"])
    resumed = run.json("solve", GAME, "--max_iterations=20", "--checkpoint=run")
    local = run.json("solve", GAME, "--max_iterations=20")
    assert resumed["history"][0]["iterations"] == 10
    assert resumed["report"]["efce_dist"] == pytest.approx(local["report"]["efce_dist"])


@pytest.mark.parametrize(
    ("failure", "code", "message"),
    [(OSError("timed out"), 1, "No Dask scheduler answered"), (ValueError("port"), 2, "HOST:PORT")],
)
def test_a_failure_to_connect_gets_one_message(run, failure, code, message):
    pytest.importorskip("distributed")
    with mock.patch("distributed.Client", side_effect=failure):
        finished = run("info", GAME, "--scheduler=unused")
    assert (finished.code, len(finished.errors)) == (code, 1)
    assert message in finished.errors[0]
