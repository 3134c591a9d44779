"""Packaging for efce_spiel. BUILD_NOTES.md says why each dependency is here.

`make test-oldest` installs exactly the lower bounds below, and runs the tests on them.
"""

import re
from pathlib import Path

from setuptools import find_packages, setup

ROOT = Path(__file__).parent
PACKAGE_SOURCE = (ROOT / "efce_spiel/__init__.py").read_text(encoding="utf-8")
(VERSION,) = re.findall(r'__version__ = "(.+)"', PACKAGE_SOURCE)

PLOT = ["matplotlib>=3.8"]
DASK = ["dask[distributed]>=2024.1"]
TEST = [
    "gmpy2>=2.2",
    "hypothesis>=6.100",
    "pandas>=2",
    "pdoc>=15",
    "pytest>=8",
    "pytest-xdist>=3.5",
    *PLOT,
    *DASK,
]

setup(
    name="efce_spiel",
    version=VERSION,
    description="Extensive-form correlated equilibria for OpenSpiel games",
    long_description=(ROOT / "README.md").read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    python_requires=">=3.11",
    packages=find_packages(include=["efce_spiel", "efce_spiel.*"]),
    package_data={"efce_spiel": ["py.typed"], "efce_spiel.adapter.native": ["walker.cc"]},
    install_requires=[
        "absl-py>=2.0",
        "cloudpickle>=3.0",
        "highspy>=1.13",
        "joblib>=1.4",
        "numba>=0.61",
        "numpy>=1.26.4",
        "open_spiel>=2.0.2",
        "platformdirs>=4",
        "psutil>=5.9",
        "python-flint>=0.7",
        "scipy>=1.11.1",
        "tqdm>=4.66",
    ],
    extras_require={
        "plot": PLOT,
        "dask": DASK,
        "test": TEST,
        "dev": [*TEST, "build", "mypy", "ruff"],
        "liteefg": ["LiteEFG"],
    },
    entry_points={"console_scripts": ["efce-spiel = efce_spiel.cli.main:main"]},
)
