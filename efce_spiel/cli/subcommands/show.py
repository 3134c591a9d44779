"""`efce-spiel show`: how play ends under a device, and what it recommends on the way."""

from absl.flags import FlagValues

from efce_spiel import CorrelationDevice, EFCESolver, GameTree, JointTable, evaluate
from efce_spiel.cli.output.followups import Followups
from efce_spiel.cli.output.reports import game_fields, headline, member_count
from efce_spiel.cli.output.status import Answer, UsageError
from efce_spiel.cli.sources import opened
from efce_spiel.display.text import (
    counted,
    figure,
    history_label,
    label,
    printable,
    probability,
    table,
)

_HISTORY_LENGTH = 160
_ACTION_LENGTH = 20
_TABLE_ACTIONS = 12  # A joint table with more for either player would not fit a terminal.


def run(path: str, flags: FlagValues) -> Answer:
    """Lists the outcomes of the device at `path`, or what it tells a player."""
    with opened(path, flags) as device:
        if isinstance(device, EFCESolver):
            raise UsageError(
                f"{path} holds a run that kept no device, so there is nothing to show. "
                "`efce-spiel evaluate` gives its report; or solve without --nokeep_device."
            )
        if flags.player is None and flags.infoset is None:
            details = _outcomes(device, flags.limit)
        else:
            details = _recommendations(device, flags)
        summary = _summary(device)
        followups = Followups()
        if flags.plot is not None:
            with followups.attempt("plot", flags.plot):
                from efce_spiel import plots

                plots.outcomes(device, flags.limit).savefig(flags.plot)
        if flags.tree_plot is not None and not followups.is_interrupted:
            with followups.attempt("tree_plot", flags.tree_plot):
                from efce_spiel import plots

                plots.tree(device).savefig(flags.tree_plot)
    answer = Answer(summary.document | details.document, summary.lines + details.lines)
    return followups.complete(answer)


def _summary(device: CorrelationDevice) -> Answer:
    tree = device.tree
    report = evaluate(device)
    rows = [
        ("players", ", ".join(map(label, tree.player_names))),
        ("values", ", ".join(map(figure, report.values))),
        ("efce_gap", figure(report.efce_gap, 3)),
        ("efce_dist", figure(report.efce_dist, 3)),
    ]
    return Answer(
        game_fields(tree) | {"members": member_count(device), "report": report.to_dict()},
        [headline(tree, f"a device of {device.summary}"), "", *table(rows, "<<")],
    )


def _outcomes(device: CorrelationDevice, limit: int) -> Answer:
    tree = device.tree
    outcomes = device.outcomes(limit)
    rows = [
        (
            probability(outcome.probability),
            ", ".join(figure(payoff, 4) for payoff in outcome.returns),
            history_label(outcome.history, _HISTORY_LENGTH),
        )
        for outcome in outcomes
    ]
    share = sum(outcome.probability for outcome in outcomes)
    answer = Answer(
        {"outcomes": [outcome._asdict() for outcome in outcomes]},
        [
            "",
            f"The likeliest outcomes ({share:.1%} of all play)",
            *table([("probability", "payoffs", "history"), *rows], ">><"),
        ],
    )
    if tree.is_matrix_game:
        joint = device.joint_table()
        probabilities = joint.probabilities.tolist()
        answer.document["joint_table"] = joint._asdict() | {"probabilities": probabilities}
        if tree.num_players == 2 and max(joint.probabilities.shape) <= _TABLE_ACTIONS:
            answer.lines.extend(_joint_lines(joint, tree))
    return answer


def _joint_lines(joint: JointTable, tree: GameTree) -> list[str]:
    row_names = [label(name, _ACTION_LENGTH) for name in joint.action_names[0]]
    column_names = [label(name, _ACTION_LENGTH) for name in joint.action_names[1]]
    rows = [
        (name, *(f"{share:.4f}" for share in row))
        for name, row in zip(row_names, joint.probabilities, strict=True)
    ]
    first, second = map(label, tree.player_names)
    return [
        "",
        f"Joint table ({first} picks the row, {second} the column)",
        *table([("", *column_names), *rows], "<" + ">" * len(column_names)),
    ]


def _recommendations(device: CorrelationDevice, flags: FlagValues) -> Answer:
    places = _infosets(device.tree, flags)
    entries = []
    lines = []
    for player, infoset in places[: flags.limit]:
        advice = device.recommendations(player, infoset)
        actions = [recommendation._asdict() for recommendation in advice]
        entries.append({"player": player, "infoset": infoset, "actions": actions})
        rows = [
            (probability(action.probability), label(action.action_name, _HISTORY_LENGTH))
            for action in advice
        ]
        # The infoset is given whole, so that it can be copied to --infoset.
        lines += ["", f'{label(device.tree.player_names[player])} at "{infoset}" is told']
        lines += table(rows, "><") or ["  nothing: its own recommendations never lead there"]
    if len(places) > flags.limit:
        lines += ["", f"Raise --limit to see {counted(len(places) - flags.limit, 'more infoset')}."]
    if not places:
        lines = ["", "That player never moves."]
    return Answer({"recommendations": entries}, lines)


def _infosets(tree: GameTree, flags: FlagValues) -> list[tuple[int, str]]:
    """The (player, infoset) pairs that the flags pick out."""
    players = range(tree.num_players) if flags.player is None else [_player(tree, flags.player)]
    places = [(player, infoset) for player in players for infoset in tree.players[player].infosets]
    if flags.infoset is None:
        return places
    matches = [
        (player, infoset)
        for player, infoset in places
        if flags.infoset in (infoset, printable(infoset))
    ]
    if not matches and flags.player is None:
        raise UsageError(f"Nobody has an infoset {flags.infoset!r}. --player=0 lists a player's.")
    return matches or [(players[0], flags.infoset)]  # The library will name the nearest.


def _player(tree: GameTree, word: str) -> int:
    """The number of the player that `word` stands for, by number or else by name."""
    numbers = [str(number) for number in range(tree.num_players)]
    if word in numbers:
        return int(word)
    if word in tree.player_names:
        return tree.player_names.index(word)
    known = ", ".join(f"{number} ({label(name)})" for number, name in enumerate(tree.player_names))
    raise UsageError(f"There is no player {word!r}. Give the number or name of one of: {known}.")
