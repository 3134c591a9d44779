"""What a subcommand prints and writes, and the code with which it ends."""

import contextlib
import json
import os
import re
import tempfile
from argparse import Namespace
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any, TypeVar

from efce_spiel import (
    CorrelationDevice,
    GameTree,
    Optimum,
    Report,
    Result,
    StorageError,
    TeamEquilibrium,
    evaluate,
)
from efce_spiel.cli.console import Status, diagnose, say
from efce_spiel.text import TITLE_LENGTH, label, printable

AnyResult = TypeVar("AnyResult", bound=Result)


class Answer:
    """The output of a subcommand, which begins with the game's name.

    Attributes:
        document: what --json prints.
        lines: the same for people.
        status: the exit code.
    """

    def __init__(self, tree: GameTree, flags: Namespace) -> None:
        self.document: dict[str, Any] = {"game": tree.name, "players": tree.player_names}
        self.lines = [label(tree.name, TITLE_LENGTH)]
        self.status = Status.SUCCESS
        self._flags = flags
        self._files: dict[str, str] = {}

    def add_paragraph(self, *lines: str) -> None:
        """Adds lines for people, after a blank one."""
        self.lines += ["", *lines]

    def add_report(self, report: Report) -> None:
        """Adds the values, the distances and the worst trigger."""
        self.document["report"] = report.to_dict()
        self.add_paragraph(*report.describe(self.document["players"]).split("\n"))

    def add_device(self, device: CorrelationDevice) -> None:
        """Adds a device's size and its report."""
        self.lines[0] += f": a device of {device.summary}"
        self.document["members"] = _member_count(device)
        self.add_report(evaluate(device))

    def add_result(self, result: Result) -> None:
        """Adds what `print(result)` shows, and the keys that all results have."""
        tables, _, conclusion = str(result).rpartition("\n\n")
        self.add_paragraph(*tables.split("\n"))
        self.add_paragraph(*re.sub(r"`(\w+)(=True)?`", r"--\1", conclusion).split("\n"))
        limits = {} if result.target is None else result.target.to_dict()
        self.document |= {
            "converged": None if result.target is None else result.converged,
            "stopped_by": result.stopped_by,
            "method": result.method,
            "iterations": result.iterations,
            "seconds": result.seconds,
            "members": _member_count(result.device),
            "targets": {k: limit for k, limit in limits.items() if not isinstance(limit, list)},
            "player_targets": {k: limit for k, limit in limits.items() if isinstance(limit, list)},
            "report": None if result.report is None else result.report.to_dict(),
            "history": [point._asdict() for point in result.history],
            "files": self._files,
        }
        if result.target is not None and (not result.converged or result.report is None):
            self.status = self.status or Status.TARGET_NOT_REACHED

    def search(self, find: Callable[[], AnyResult]) -> AnyResult:
        """Calls `find`, and saves and adds its result; if it is interrupted, its best so far."""
        try:
            result = find()
        except KeyboardInterrupt as interrupt:
            if getattr(interrupt, "best", None) is None:
                raise
            result = interrupt.best  # type: ignore[attr-defined]
            self.status = Status.INTERRUPTED
            self.save(result.device)  # Within this block, further signals are ignored.
        else:
            self.save(result.device)
        self.add_result(result)
        return result

    @contextlib.contextmanager
    def attempt(self, flag: str, path: str | None = None) -> Iterator[None]:
        """Runs what a flag asks, which may write `path`. A failure does not cost the result."""
        try:
            yield
        except KeyboardInterrupt:
            self.status = Status.INTERRUPTED
        except Exception as error:
            _, message = diagnose(error) or (None, repr(error))
            say(f"error: --{flag} failed. {message}")
            if self.status is not Status.INTERRUPTED:
                self.status = Status.FAILURE
        else:
            if path is not None:
                self._files[flag] = path

    def save(self, device: CorrelationDevice | None) -> None:
        """Saves to --output, if that is given; failing that, to the temporary folder."""
        path = self._flags.output
        if path is None or device is None:
            return
        with self.attempt("output", path):
            try:
                device.save(path)
            except KeyboardInterrupt:
                self.status = Status.INTERRUPTED
                device.save(path)
            except StorageError as error:
                with contextlib.suppress(OSError):
                    spare = os.path.join(tempfile.mkdtemp(prefix="efce-spiel-"), "rescued.efce")
                    device.save(spare)
                    self._files["output"] = spare
                    error = StorageError(f"{error} The device is in {spare} instead.")
                raise error

    def certify(self, result: Optimum | TeamEquilibrium) -> None:
        """If --certificate is given, states the result in fractions, and saves that there."""
        path = self._flags.certificate
        if path is not None and self.status is not Status.INTERRUPTED:
            with self.attempt("certificate", path):
                certificate = result.certify(self._flags.max_seconds)
                self.document["certificate"] = certificate.content["claims"]
                self.add_paragraph(*str(certificate).splitlines())
                certificate.save(path)

    def draw(self, flag: str, picture: Callable[[ModuleType], Any]) -> None:
        """If the flag is given, saves there the figure that `picture` makes with `plots`."""
        self.document["files"] = self._files
        path = getattr(self._flags, flag)
        if path is not None and self.status is not Status.INTERRUPTED:
            with self.attempt(flag, path):
                from efce_spiel import plots  # It needs matplotlib.

                picture(plots).savefig(path)

    def as_text(self) -> str:
        """The lines and the files written, with any control characters spelled out."""
        notes = [f"Wrote the {flag} to {path}" for flag, path in self._files.items()]
        return "\n".join(map(printable, [*self.lines, "", *notes])).rstrip()

    def as_json(self) -> str:
        """The document. JSON has no infinity, so null stands for it."""
        finite = json.loads(json.dumps(self.document), parse_constant=lambda _: None)
        return json.dumps(finite, indent=2)


def _member_count(device: CorrelationDevice | None) -> int | None:
    """None without a device; and for a flow, whose members would take long to count."""
    return None if device is None or device.holds_flow else len(device)
