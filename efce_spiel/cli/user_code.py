"""Runs the files of --import, so that they can register their games with OpenSpiel.

This is the only way in which the command runs a user's code. A saved file never names code to run.
"""

import os
import sys
import traceback
import types
from pathlib import Path

from efce_spiel.cli.console import UsageError


def import_file(path: str) -> None:
    """Runs a Python file as a module. Its `if __name__ == "__main__":` block is left out.

    Raises:
        UsageError: the file cannot be read, is not Python, raises an exception or exits.
    """
    import cloudpickle  # Here, so that --help does not wait for it.

    try:
        source = Path(path).read_bytes()
    except OSError as error:
        raise UsageError(
            f"Cannot read --import={path}: {error.strerror}. Give the path of a Python file that "
            "calls pyspiel.register_game."
        ) from error

    location = os.path.abspath(path)
    # Not the file's own name: one called random.py must not replace Python's.
    module = types.ModuleType(f"imported_file_{len(sys.modules)}")
    module.__file__ = location
    sys.modules[module.__name__] = module
    # The file may import its neighbours. They come last, so that none can stand in for a library.
    sys.path.append(os.path.dirname(location))
    try:
        exec(compile(source, location, "exec"), vars(module))
    except SystemExit as error:
        raise UsageError(
            f"--import={path} tried to end the program{_line(error, location)}. Put what it does "
            'as a script under `if __name__ == "__main__":`.'
        ) from error
    except Exception as error:  # A user's code may raise anything.
        raise UsageError(
            f"--import={path} failed{_line(error, location)} with {type(error).__name__}: "
            f"{str(error).rstrip('.')}. Run `python {path}` to see the whole traceback."
        ) from error
    # Other processes cannot import the module, so its classes must travel with their code.
    cloudpickle.register_pickle_by_value(module)


def _line(error: BaseException, location: str) -> str:
    """Words for the file's last line in the traceback. A SyntaxError's message has its own."""
    frames = traceback.extract_tb(error.__traceback__)
    numbers = [frame.lineno for frame in frames if frame.filename == location]
    return f" at line {numbers[-1]}" if numbers else ""
