"""The subcommands, the flags that each takes, and their help."""

from typing import NamedTuple

from efce_spiel import defaults
from efce_spiel.cli.parsing.flags import VARIANTS
from efce_spiel.display.text import table


class Command(NamedTuple):
    """What the help says of a subcommand.

    Attributes:
        argument: "GAME", "FILE" or "GAME FILE".
        summary: its job, in one line.
        flags: the help of each of its own flags, which are written "name VALUE" or "[no]name".
        examples: command lines, without the program's name.
        note: what to print below the summary.
    """

    argument: str
    summary: str
    flags: dict[str, str]
    examples: list[str]
    note: str = ""

    @property
    def flag_names(self) -> list[str]:
        """Every flag that the subcommand takes, the shared ones included."""
        return [_flag_name(usage) for usage in self.flags | _SHARED_HELP]


def _flag_name(usage: str) -> str:
    return usage.split()[0].removeprefix("[no]")


def _alternatives(words: tuple[str, ...]) -> str:
    return f"{', '.join(words[:-1])} or {words[-1]}"


# The flags that are passed on to `GameTree.from_game`.
_WALK_HELP = {
    "max_nodes N": "refuse a game with more nodes",
    "max_depth N": "refuse a game with a longer history",
    "max_cells N": "refuse a game that needs more regrets",
    "remember_past": "mend imperfect recall; that is a different game",
    "walker NAME": "auto (default), python, or native: in C++, which needs a compiler",
    "workers N": "walk the game in N processes (default: by its size)",
    "scheduler ADDRESS": "walk it, and keep its payoffs, on a Dask cluster",
}
WALK_FLAGS = [_flag_name(usage) for usage in _WALK_HELP]

_SHARED_HELP = {"import FILE": "first run this Python file, which registers a game"} | _WALK_HELP

_PLOT_KINDS = _alternatives(defaults.PLOT_SUFFIXES)
_JSON = {"json": "print the result as JSON"}
_GAME = {"game GAME": "the game, if the file does not name it"}

_KEEPS_BEST = "On Ctrl-C it prints and saves the best so far."

COMMANDS = {
    "find": Command(
        "GAME",
        "find a small equilibrium soon, by whichever method suits the game",
        {
            "target_gap X": "stop at this efce_gap",
            "target_dist X": "stop at this efce_dist",
            "max_seconds S": "then return the best so far",
            "seed N": "fix the random start (default: 0)",
            "output FILE": "save the device",
            "plot FILE": f"draw the convergence ({_PLOT_KINDS})",
            **_JSON,
        },
        ["find lewis_signaling", "find leduc_poker --target_dist=1e-6 --output=leduc.efce"],
        f"By default it stops at an efce_dist of {defaults.FIND_DIST:g} of each player's payoff "
        f"scale.\n{_KEEPS_BEST}",
    ),
    "solve": Command(
        "GAME",
        "find an equilibrium by no-regret learning",
        {
            "target_gap X": "stop at this efce_gap, or at the `default` one",
            "target_dist X": "stop at this efce_dist",
            "max_iterations N": "stop at N iterations, those of a checkpoint included",
            "max_seconds S": "stop after S seconds",
            "variant NAME": _alternatives(VARIANTS),
            "[no]alternating_updates": "players update in turn (default: yes)",
            "averaging_power P": f"weight iteration t by t^P (default: {defaults.AVERAGING_POWER})",
            "seed N": "start at a random point; for classic, fix the sampling",
            "[no]keep_device": "keep the device, not only its report (default: yes)",
            "output FILE": "save the device",
            "compress TOLERANCE": "first shrink it, to within this in values and efce_dist",
            "plot FILE": f"draw the convergence ({_PLOT_KINDS})",
            "checkpoint FILE": "save the run as it goes, and resume from it",
            "checkpoint_seconds S": f"time between saves (default: {defaults.CHECKPOINT_SECONDS})",
            **_JSON,
        },
        [
            'solve "kuhn_poker(players=3)"',
            "solve leduc_poker --target_gap=1e-4 --output=leduc.efce --plot=gap.png",
            "solve my_game.efg --max_iterations=1e6 --checkpoint=run.efce",
        ],
        f"By default it stops at a gap of {defaults.SOLVE_GAP:g} of each player's payoff scale, or "
        f"at {defaults.MAX_ITERATIONS:,} iterations.",
    ),
    "optimize": Command(
        "GAME",
        "find the best equilibrium, by the sum of the values or the lowest",
        {
            "concept NAME": f"{_alternatives(defaults.CONCEPTS)} (default: {defaults.CONCEPTS[0]})",
            "weights W0,W1,...": "one for each player, of any sign (default: all 1)",
            "objective NAME": "sum (default) or welfare: the weighted values; maxmin: the lowest",
            "at_least V0,V1,...": "a floor for each player's value; `none` leaves one free",
            "tolerance X": "the distance from equilibrium that is allowed",
            "max_seconds S": "then return the best so far, with a bound",
            "max_steps N": "the same after N steps, with a result that can be repeated",
            "method NAME": f"{_alternatives(defaults.SEARCH_METHODS)} (default: auto)",
            "[no]prove": "try for a proof at any size, or never (default: in a small game)",
            "seed N": "fix the search's random choices (default: 0)",
            "output FILE": "save the device",
            "certificate FILE": "state the result in exact fractions, and save that for `verify`",
            "plot FILE": f"draw two players' reachable payoffs ({_PLOT_KINDS})",
            **_JSON,
        },
        [
            'optimize "sheriff(item_value=5,num_rounds=1)" --output=best.efce',
            "optimize matrix_bos --weights=-1,-1 --plot=payoffs.png",
            "optimize matrix_bos --weights=1,0 --at_least=none,2.5 --certificate=proof.json",
        ],
        _KEEPS_BEST,
    ),
    "verify": Command(
        "GAME FILE",
        "check a certificate, in exact fractions",
        _JSON,
        ["verify matrix_bos proof.json"],
        "It exits with 0 only if every claim in the file holds.",
    ),
    "evaluate": Command(
        "FILE",
        "measure a saved device or solver, or a JSON mixture of policies",
        _GAME | _JSON,
        ["evaluate best.efce", "evaluate mixture.json --game=kuhn_poker --json"],
    ),
    "show": Command(
        "FILE",
        "list a device's outcomes and recommendations",
        {
            "limit N": f"list at most N outcomes or infosets (default: {defaults.OUTCOMES_SHOWN})",
            "player PLAYER": "list what is recommended to this player (number or name)",
            "infoset STRING": "list what is recommended at this infoset",
            "plot FILE": f"draw the outcomes' probabilities ({_PLOT_KINDS})",
            "tree_plot FILE": "draw the game's tree, and how often each branch is played",
            **_GAME,
            **_JSON,
        },
        ["show best.efce --limit=20 --plot=outcomes.png", "show kuhn.efce --infoset=0pb"],
    ),
    "info": Command(
        "GAME",
        "count a game's infosets, and the memory that a solve takes",
        _JSON,
        ['info "leduc_poker(players=3)" --workers=2'],
    ),
}


def overview() -> list[str]:
    """The lines of `efce-spiel --help`."""
    game_files = _alternatives(defaults.GAME_SUFFIXES)
    rows = [(f"{name} {command.argument}", command.summary) for name, command in COMMANDS.items()]
    return [
        "Usage: efce-spiel COMMAND GAME|FILE [flags]",
        "",
        "Extensive-form correlated equilibria for OpenSpiel games.",
        "",
        *table(rows, "<<"),
        "",
        f"GAME is an OpenSpiel game string, or the path of a Gambit file ({game_files}).",
        *_examples([command.examples[0] for command in COMMANDS.values()]),
        "",
        "`efce-spiel COMMAND --help` lists a command's flags; --version prints the version.",
        "Exit codes: 0 success, 1 failure, 2 bad input, 3 target not reached, 130/143 interrupted.",
    ]


def command_help(name: str) -> list[str]:
    """The lines of `efce-spiel NAME --help`."""
    command = COMMANDS[name]
    description = [f"{command.summary[0].upper()}{command.summary[1:]}."]
    description += command.note.splitlines()
    # One table serves both groups of flags, so that their columns line up.
    all_flags = command.flags | _SHARED_HELP
    rows = table([(f"--{usage}", text) for usage, text in all_flags.items()], "<<")
    return [
        f"Usage: efce-spiel {name} {command.argument} [flags]",
        "",
        *description,
        "",
        *rows[: len(command.flags)],
        "",
        "When a game is loaded and walked:",
        *rows[len(command.flags) :],
        *_examples(command.examples),
    ]


def _examples(examples: list[str]) -> list[str]:
    return ["", "Examples:", *(f"  efce-spiel {example}" for example in examples)]
