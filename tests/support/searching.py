"""Narrows a search down to some of its methods."""

import contextlib

import numpy as np
import pytest

from efce_spiel.search import optimum
from efce_spiel.search.methods import presets


def rule_out_nothing(search):
    search.workspace.ruled_out = np.empty((0, search.problem.game.tree.num_players), np.uint32)
    search.workspace.is_broad = True
    yield from ()


@contextlib.contextmanager
def only(*names):
    """A context in which `optimal_efce` uses these methods and no other, and rules nothing out."""
    starts = [rule_out_nothing, *(getattr(presets, f"_{name}") for name in names)]
    with pytest.MonkeyPatch.context() as patch:
        methods = [presets.Method(start, 1.0) for start in starts]
        patch.setattr(optimum, "methods_for", lambda *_: methods)
        yield
