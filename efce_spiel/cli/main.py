"""The entry point: runs one subcommand, prints its answer, and turns failures into exit codes."""

import contextlib
import importlib
import sys
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import efce_spiel
from efce_spiel.cli.output.status import Status, diagnose
from efce_spiel.cli.output.streams import fill_closed_streams, print_json, print_lines, say
from efce_spiel.cli.parsing.arguments import check_destinations, parse
from efce_spiel.cli.parsing.commands import command_help, overview
from efce_spiel.cli.signals import StopRequests
from efce_spiel.cli.user_code import import_file

if TYPE_CHECKING:  # PyInstaller packs only what it sees imported.
    from efce_spiel.cli.subcommands import evaluate, find, info, optimize, show, solve, verify  # noqa: F401


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs the command.

    Args:
        arguments: what follows the program's name; by default, the process's own.

    Returns:
        The exit code, one of `Status`.
    """
    if arguments is None:
        arguments = sys.argv[1:]
    fill_closed_streams()
    stop = StopRequests()
    try:
        with stop.listening():
            status = _execute(arguments)
    except KeyboardInterrupt:
        status = Status.INTERRUPTED
    except Exception as error:
        if stop.status is not None:
            # An extension module that is interrupted while it loads raises something else instead.
            status = Status.INTERRUPTED
        elif diagnosis := diagnose(error):
            status, message = diagnosis
            say(f"error: {message}")
        else:
            raise  # A bug, which needs its traceback.
    if status is Status.INTERRUPTED:
        say("Interrupted.")
        return int(stop.status or status)
    return int(status)


def _execute(arguments: Sequence[str]) -> Status:
    command, inputs, flags = parse(arguments)
    if flags.help:
        print_lines(command_help(command) if command else overview())
        return Status.SUCCESS
    if flags.version:
        print_lines([f"efce-spiel {efce_spiel.__version__}"])
        return Status.SUCCESS

    # What a game written in Python prints is no part of the result.
    with warnings.catch_warnings(), contextlib.redirect_stdout(sys.stderr):
        warnings.showwarning = _show_warning
        check_destinations(inputs, flags)
        for path in getattr(flags, "import"):
            import_file(path)
        subcommand = importlib.import_module(f"efce_spiel.cli.subcommands.{command}")
        with efce_spiel.on_first_compile(_announce_compiling):
            answer = subcommand.run(*inputs, flags)
    if flags.json:
        print_json(answer.document)
    else:
        print_lines(answer.lines)
    return answer.status


def _show_warning(message: Warning | str, *origin: object, **more: object) -> None:
    say(f"warning: {' '.join(str(message).split())}")


def _announce_compiling() -> None:
    say("Compiling the kernels for this machine. They are cached, so later runs start at once.")
