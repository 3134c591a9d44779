"""The entry point: runs one subcommand, prints its answer, and turns failures into exit codes."""

import contextlib
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence

import efce_spiel
from efce_spiel.cli.checks import check_flags
from efce_spiel.cli.console import Status, diagnose, say, write
from efce_spiel.cli.parser import parse
from efce_spiel.cli.user_code import import_file

_COMPILING = "Compiling the kernels for this machine. They are cached, so later runs start at once."


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs the command on `arguments`, by default the process's own, and returns the exit code."""
    with _stopping_on_signals() as stops:
        try:
            status = _execute(sys.argv[1:] if arguments is None else arguments)
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
        except Exception as error:
            if stops:  # An extension module that is interrupted as it loads raises something else.
                status = Status.INTERRUPTED
            elif diagnosis := diagnose(error):
                status, message = diagnosis
                say(f"error: {message}")
            else:
                raise  # A bug, which needs its traceback.
    if status is Status.INTERRUPTED:
        say("Interrupted.")
        return int(max(stops, default=status))
    return int(status)


def _execute(arguments: Sequence[str]) -> Status:
    try:
        flags = parse(arguments)
    except SystemExit:  # argparse has printed the help or the version.
        write(sys.stdout, "")
        return Status.SUCCESS
    check_flags(flags)

    # What a game written in Python prints is no part of the result.
    with warnings.catch_warnings(), contextlib.redirect_stdout(sys.stderr):
        warnings.showwarning = lambda text, *_, **__: say(f"warning: {' '.join(str(text).split())}")
        for path in getattr(flags, "import"):
            import_file(path)
        from efce_spiel.cli import subcommands

        with efce_spiel.on_first_compile(lambda: say(_COMPILING)):
            answer = getattr(subcommands, flags.command).run(flags)
    write(sys.stdout, f"{answer.as_json() if flags.json else answer.as_text()}\n")
    return answer.status


@contextlib.contextmanager
def _stopping_on_signals() -> Iterator[list[Status]]:
    """Makes SIGTERM a Ctrl-C, which the library defers to a whole iteration. Lists those seen."""
    stops = []

    def on_interrupt(*_: object) -> None:
        stops.append(Status.INTERRUPTED)
        # `timeout` and `make` can send one request twice. The second must not cut a save short.
        if not isinstance(sys.exception(), KeyboardInterrupt):
            raise KeyboardInterrupt

    def on_terminate(*_: object) -> None:
        stops.append(Status.TERMINATED)
        signal.raise_signal(signal.SIGINT)

    with contextlib.ExitStack() as stack:
        for number, handler in ((signal.SIGINT, on_interrupt), (signal.SIGTERM, on_terminate)):
            stack.callback(signal.signal, number, signal.signal(number, handler))
        yield stops
