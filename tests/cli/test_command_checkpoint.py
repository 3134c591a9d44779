"""Long runs of the command: resuming, signals, and files that must not be overwritten."""

import signal
import subprocess
import time
from pathlib import Path

import pytest

from efce_spiel import EFCESolver, StorageError
from tests.cli.test_command import COMMAND, ENVIRONMENT, run  # noqa: F401

# ruff: noqa: F811
SOLVE = ["solve", "kuhn_poker(players=3)"]
CHECKPOINT = "--checkpoint=run.efce"


@pytest.mark.parametrize("flags", [[], ["--seed=3"], ["--variant=classic", "--seed=3"]])
def test_a_resumed_run_equals_a_straight_one(run, flags):
    straight = run.json(*SOLVE, *flags, "--max_iterations=100")
    run.json(*SOLVE, *flags, CHECKPOINT, "--max_iterations=37")
    for first in (37, 100):
        resumed = run.json(*SOLVE, *flags, CHECKPOINT, "--max_iterations=100")
        assert (resumed["history"][0]["iterations"], resumed["iterations"]) == (first, 100)
        assert resumed["report"] == straight["report"]


def test_an_unseeded_run_resumes(run):
    for total in (10, 20):
        document = run.json(*SOLVE, CHECKPOINT, "--variant=classic", f"--max_iterations={total}")
    assert document["history"][0]["iterations"] == 10


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("kuhn_poker", "game.efg", "another game"),
        ("kuhn_poker", "kuhn_poker --variant=plus", "--variant=default"),
        ("kuhn_poker", "kuhn_poker --averaging_power=1", "--averaging_power=2"),
        ("kuhn_poker", "kuhn_poker --noalternating_updates", "--alternating_updates=True"),
        ("kuhn_poker", "kuhn_poker --seed=0", "made without --seed"),
        ("kuhn_poker --seed=0", "kuhn_poker", "made with --seed=0"),
        ("kuhn_poker --seed=1", "kuhn_poker --seed=2", "made with --seed=1"),
        ("kuhn_poker --nokeep_device", "kuhn_poker", "--keep_device=False"),
        ("game.efg --variant=classic", "game.efg --variant=classic-mixed", "--variant=classic."),
        ("game.efg --variant=classic --seed=1", "game.efg --variant=classic --seed=2", "--seed"),
    ],
)
def test_another_runs_checkpoint_is_refused(run, first, second, message):
    run.json("solve", *first.split(), CHECKPOINT, "--max_iterations=5")
    before = Path("run.efce").read_bytes()
    assert message in run.refusal("solve", *second.split(), CHECKPOINT)
    assert Path("run.efce").read_bytes() == before


def test_a_foreign_file_is_never_overwritten(run):
    run.json(*SOLVE, "--output=device.efce")
    for content in (b"", b"my notes", Path("device.efce").read_bytes()):
        Path("run.efce").write_bytes(content)
        assert "Cannot resume" in run.refusal(*SOLVE, CHECKPOINT)
        assert Path("run.efce").read_bytes() == content


def test_a_failed_save_does_not_end_the_run(run, monkeypatch):
    save, failures = EFCESolver.save, [StorageError("The disk is full.")]

    def save_unless_full(self, path):
        if failures:
            raise failures.pop()
        save(self, path)

    monkeypatch.setattr(EFCESolver, "save", save_unless_full)
    code, _, errors = run(*SOLVE, CHECKPOINT, "--checkpoint_seconds=0", "--max_iterations=50")
    assert (code, errors) == (0, ["efce-spiel: warning: The disk is full."])
    assert EFCESolver.load("run.efce").iterations == 50


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_saves_the_run(run, monkeypatch, number, code):
    solve, stopped_at = EFCESolver.solve, []

    def solve_until_signalled(self, callback, **limits):
        def signal_in_mid_run():
            callback()
            if self.iterations > 20:
                stopped_at.append(self.iterations)
                signal.raise_signal(number)

        return solve(self, callback=signal_in_mid_run, **limits)

    monkeypatch.setattr(EFCESolver, "solve", solve_until_signalled)
    handler = signal.getsignal(number)
    finished = run(*SOLVE, CHECKPOINT)
    assert (finished.code, finished.out) == (code, "")
    assert "The same command resumes" in finished.errors[0]
    assert [EFCESolver.load("run.efce").iterations] == stopped_at
    assert signal.getsignal(number) is handler


@pytest.mark.posix
@pytest.mark.parametrize(("name", "code"), [("SIGTERM", 143), ("SIGKILL", -9)])
@pytest.mark.slow
def test_a_process_stopped_among_saves_resumes_to_the_bit(run, name, code):
    endless = [*COMMAND, *SOLVE, CHECKPOINT, "--checkpoint_seconds=0", "--max_seconds=300"]
    with subprocess.Popen(endless, env=ENVIRONMENT, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not Path("run.efce").exists():
            time.sleep(0.01)
        time.sleep(0.1)
        process.send_signal(getattr(signal, name))
    assert process.returncode == code
    total = f"--max_iterations={EFCESolver.load('run.efce').iterations + 50}"
    assert run.json(*SOLVE, CHECKPOINT, total)["report"] == run.json(*SOLVE, total)["report"]
