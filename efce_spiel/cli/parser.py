"""The subcommands, and the parser of the command line."""

import argparse
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

from absl import flags as absl_flags

import efce_spiel
from efce_spiel.cli.console import UsageError
from efce_spiel.cli.flags import FLAGS, WALK_FLAGS


class Command(NamedTuple):
    """A subcommand's job, its positional arguments, the names of its own flags, and an example."""

    summary: str
    arguments: str
    flags: str
    example: str


COMMANDS = {
    "find": Command(
        "find a small equilibrium soon, by whichever method suits the game",
        "GAME",
        "concept target_gap target_dist max_seconds seed output plot",
        "leduc_poker --target_dist=1e-6 --output=leduc.efce",
    ),
    "solve": Command(
        "find an equilibrium by no-regret learning",
        "GAME",
        "concept target_gap target_dist max_iterations max_seconds variant alternating_updates "
        "averaging_power seed keep_device output compress plot checkpoint checkpoint_seconds",
        '"kuhn_poker(players=3)" --max_iterations=1e6 --checkpoint=run.efce',
    ),
    "optimize": Command(
        "find the best equilibrium, by the sum of the values or the lowest",
        "GAME",
        "concept weights objective at_least committed tolerance max_seconds max_steps method "
        "prove seed output certificate plot",
        "matrix_bos --weights=1,0 --at_least=none,2.5 --certificate=proof.json",
    ),
    "team": Command(
        "find the joint plan that guarantees a team the most, against all the others",
        "GAME",
        "team tolerance max_seconds max_steps prove seed output certificate plot",
        '"kuhn_poker(players=3)" --team=1,2 --certificate=proof.json',
    ),
    "verify": Command(
        "check a certificate, in exact fractions", "GAME FILE", "", "matrix_bos proof.json"
    ),
    "evaluate": Command(
        "measure a saved device or solver, or a JSON mixture", "FILE", "game", "best.efce"
    ),
    "show": Command(
        "list a device's outcomes and recommendations",
        "FILE",
        "limit player infoset plot tree_plot game",
        "best.efce --limit=20 --plot=outcomes.png",
    ),
    "info": Command("count a game's infosets, and a solve's memory", "GAME", "", "leduc_poker"),
}
_ARGUMENTS = {"GAME": "an OpenSpiel game string, or a Gambit file", "FILE": "the file to read"}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message.rstrip('.')}. See {self.prog} --help.")


class _Switch(argparse.Action):
    def __call__(self, _: object, flags: object, values: object, word: str | None = None) -> None:
        setattr(flags, self.dest, word == f"--{self.dest}")


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """Returns `command`, `game`, `file` and every flag. What is not given is None."""
    parser = _Parser(
        prog="efce-spiel",
        description="Extensive-form correlated equilibria for OpenSpiel games.",
        epilog="`efce-spiel COMMAND --help` lists a command's flags. Exit codes: 0 success, "
        "1 failure, 2 bad input, 3 target not reached, 130 or 143 interrupted.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {efce_spiel.__version__}")
    parser.set_defaults(file=None, **dict.fromkeys(FLAGS))
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, command in COMMANDS.items():
        subparser = subparsers.add_parser(
            name,
            help=command.summary,
            usage=f"%(prog)s {command.arguments} [flags]",
            description=command.summary,
            epilog=f"Example: %(prog)s {command.example}",
            allow_abbrev=False,
        )
        for argument in command.arguments.split():
            subparser.add_argument(argument.lower(), metavar=argument, help=_ARGUMENTS[argument])
        for flag in (*command.flags.split(), "json", "import", *WALK_FLAGS):
            _add_flag(subparser, flag)
    try:
        return parser.parse_args(_from_abseil(arguments))
    except (absl_flags.Error, ValueError) as error:
        parser.error(" ".join(map(str, error.args)))


def _add_flag(parser: argparse.ArgumentParser, name: str) -> None:
    flag = FLAGS[name]
    if flag.metavar is None:
        parser.add_argument(f"--{name}", f"--no{name}", action=_Switch, nargs=0, help=flag.help)
    elif name == "import":
        parser.add_argument("--import", action="append", default=[], **flag._asdict())
    else:
        parser.add_argument(f"--{name}", **flag._asdict())


def _from_abseil(arguments: Sequence[str]) -> list[str]:
    """Respells what Abseil's rules allow and argparse's do not.

    That is `--flagfile=FILE`, `--weights -1,-1`, `--json=false`, and a flag before the command.
    """
    words = iter(absl_flags.FlagValues().read_flags_from_files(arguments))
    positionals, flags = [], []
    for word in words:
        name, has_value, value = word.lstrip("-").partition("=")
        if word == "--":
            positionals += [word, *words]
        elif not word.startswith("-"):
            positionals.append(word)
        elif name not in FLAGS:
            flags.append(word)
        elif FLAGS[name].metavar is not None:
            flags.append(f"--{name}={value if has_value else next(words, '')}")
        else:
            is_on = not has_value or absl_flags.BooleanParser().parse(value)
            flags.append(f"--{name}" if is_on else f"--no{name}")
    return [*positionals[:1], *flags, *positionals[1:]]
