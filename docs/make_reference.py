"""Generates the API reference from the docstrings: `python docs/make_reference.py FOLDER`."""

import sys
from pathlib import Path

import pdoc

import efce_spiel

# The package loads its names on first use, and pdoc sees only those that a module already holds.
for name in efce_spiel.__all__:
    setattr(efce_spiel, name, getattr(efce_spiel, name))

folder = Path(sys.argv[1])
pdoc.render.configure(docformat="google", footer_text=f"efce_spiel {efce_spiel.__version__}")
pdoc.pdoc("efce_spiel", "efce_spiel.plots", output_directory=folder)
print(f"Wrote {folder / 'efce_spiel.html'}")
