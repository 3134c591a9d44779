"""Narrows a search down to some of its methods."""

import contextlib

import pytest

from efce_spiel.search import optimum
from efce_spiel.search.methods import presets


@contextlib.contextmanager
def only(*names):
    """A context in which `optimal_efce` uses these methods and no other, and rules nothing out."""
    starts = [presets._rule_out_nothing, *(getattr(presets, f"_{name}") for name in names)]
    with pytest.MonkeyPatch.context() as patch:
        methods = [presets.Method(start, 1.0) for start in starts]
        patch.setattr(optimum, "methods_for", lambda *_: methods)
        yield
