"""Kernels are cached safely, and the time that they take to compile is kept apart."""

import gc
import importlib
import itertools
import signal
import sys
import threading
import types

import llvmlite.binding
import pytest
from numba.core.caching import FunctionCache

import efce_spiel
from efce_spiel.numerics import compiled, kernel_cache
from efce_spiel.numerics.compiled import Stopwatch, on_first_compile

SOURCES = {
    "constants": "SCALE = 2\n",
    "tuples": (
        "from typing import NamedTuple\nclass Pair(NamedTuple):\n    left: int\n    right: int\n"
    ),
    "steps": (
        "from efce_spiel.numerics.compiled import step\n"
        "from efce_spiel.toy_constants import SCALE\n"
        "@step\n"
        "def scaled(number):\n"
        "    return SCALE * number\n"
    ),
    "kernels": (
        "from efce_spiel.numerics.compiled import kernel\n"
        "from efce_spiel.toy_steps import scaled\n"
        "from efce_spiel.toy_tuples import Pair\n"
        "@kernel\n"
        "def answer(number):\n"
        "    return scaled(Pair(number, 100).left)\n"
    ),
}


class Toy:
    """Four modules that pass for part of the package. Each `run` is like a new process's."""

    def __init__(self, folder):
        self.folder = folder
        self.compiled = None
        for name, source in SOURCES.items():
            self.edit(name, source)

    def edit(self, name, source):
        (self.folder / f"toy_{name}.py").write_text(source)

    def forget(self):
        kernel_cache.source_digest.cache_clear()
        for name in SOURCES:
            sys.modules.pop(f"efce_spiel.toy_{name}", None)
            vars(efce_spiel).pop(f"toy_{name}", None)

    def run(self):
        self.forget()
        importlib.invalidate_caches()
        notices = []
        with on_first_compile(lambda: notices.append(None)):
            result = importlib.import_module("efce_spiel.toy_kernels").answer(3)
        self.compiled = notices == [None]
        return result


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.setattr(efce_spiel, "__path__", [*efce_spiel.__path__, str(tmp_path)])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    toy = Toy(tmp_path)
    yield toy
    toy.forget()


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("constants", "2", "5", 15),
        ("steps", "*", "+", 5),
        ("tuples", "left: int\n    right", "right: int\n    left", 200),
    ],
)
def test_a_change_in_another_file_replaces_the_cached_kernel(toy, name, old, new, expected):
    assert (toy.run(), toy.compiled) == (6, True)
    assert (toy.run(), toy.compiled) == (6, False)
    toy.edit(name, SOURCES[name].replace(old, new))
    assert (toy.run(), toy.compiled) == (expected, True)
    assert sorted(path.suffix for path in toy.folder.rglob("*.nb?")) == [".nbc", ".nbi"]


def test_a_stopwatch_leaves_out_compiling_and_loading_in_its_own_thread(toy, monkeypatch):
    """The clock here moves only when the test moves it, or a kernel is looked for in the cache."""
    clock = types.SimpleNamespace(now=0.0)
    look_up = FunctionCache.load_overload

    def slow_look_up(*arguments):
        clock.now += 100
        return look_up(*arguments)

    monkeypatch.setattr(compiled, "time", types.SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(FunctionCache, "load_overload", slow_look_up)
    stopwatch = Stopwatch()
    for seconds, has_compiled in zip(itertools.count(1), [True, False]):
        clock.now += 1
        toy.run()
        assert toy.compiled == has_compiled
        assert stopwatch.elapsed == pytest.approx(seconds)

    elsewhere = threading.Thread(target=toy.run)
    elsewhere.start()
    elsewhere.join()
    assert stopwatch.elapsed == pytest.approx(102)


def test_a_terminal_is_told_once_of_compiling_and_a_pipe_never(toy, capsys, monkeypatch):
    def compile_afresh(scale):
        toy.edit("constants", f"SCALE = {scale}")
        toy.forget()
        assert importlib.import_module("efce_spiel.toy_kernels").answer(1) == scale
        return capsys.readouterr().err

    compiled._say_so_to_a_person.cache_clear()
    assert compile_afresh(3) == ""
    compiled._say_so_to_a_person.cache_clear()
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert (compile_afresh(4).count("compiling"), compile_afresh(5)) == (1, "")


def test_ctrl_c_in_a_callback_from_llvm_is_not_lost(toy, monkeypatch):
    raw_hook = llvmlite.binding.ExecutionEngine._find_module_ptr

    def press_ctrl_c(*arguments):
        signal.raise_signal(signal.SIGINT)
        return raw_hook(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(llvmlite.binding.ExecutionEngine, "_find_module_ptr", press_ctrl_c)
        toy.run()
    assert toy.run() == 6
    assert gc.isenabled()
