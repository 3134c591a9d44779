"""`efce-spiel show`: how play ends under a device, and what it recommends on the way."""

from argparse import Namespace

from efce_spiel import CorrelationDevice, EFCESolver, GameTree, defaults
from efce_spiel.cli.answer import Answer
from efce_spiel.cli.console import UsageError
from efce_spiel.cli.sources import opened
from efce_spiel.text import (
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


def run(flags: Namespace) -> Answer:
    """Lists the outcomes of a file's device, or what it tells a player."""
    flags.limit = flags.limit or defaults.OUTCOMES_SHOWN
    with opened(flags) as device:
        if isinstance(device, EFCESolver):
            raise UsageError(
                f"{flags.file} holds a run that kept no device, so there is nothing to show. "
                "`efce-spiel evaluate` gives its report; or solve without --nokeep_device."
            )
        answer = Answer(device.tree, flags)
        answer.add_device(device)
        if flags.player is None and flags.infoset is None:
            _add_outcomes(answer, device, flags.limit)
            if device.tree.is_matrix_game:
                _add_joint_table(answer, device)
        else:
            _add_recommendations(answer, device, flags)
        answer.draw("plot", lambda plots: plots.outcomes(device, flags.limit))
        answer.draw("tree_plot", lambda plots: plots.tree(device))
    return answer


def _add_outcomes(answer: Answer, device: CorrelationDevice, limit: int) -> None:
    outcomes = device.outcomes(limit)
    answer.document["outcomes"] = [outcome._asdict() for outcome in outcomes]
    rows = [("probability", "payoffs", "history")]
    for outcome in outcomes:
        payoffs = ", ".join(figure(payoff, 4) for payoff in outcome.returns)
        history = history_label(outcome.history, _HISTORY_LENGTH)
        rows.append((probability(outcome.probability), payoffs, history))
    share = sum(outcome.probability for outcome in outcomes)
    answer.add_paragraph(f"The likeliest outcomes ({share:.1%} of all play)", *table(rows, ">><"))


def _add_joint_table(answer: Answer, device: CorrelationDevice) -> None:
    joint = device.joint_table()
    probabilities = joint.probabilities.tolist()
    answer.document["joint_table"] = joint._asdict() | {"probabilities": probabilities}
    if device.tree.num_players != 2 or max(joint.probabilities.shape) > _TABLE_ACTIONS:
        return
    row_names = [label(name, _ACTION_LENGTH) for name in joint.action_names[0]]
    column_names = [label(name, _ACTION_LENGTH) for name in joint.action_names[1]]
    rows = [["", *column_names]]
    for name, row in zip(row_names, probabilities, strict=True):
        rows.append([name, *(f"{share:.4f}" for share in row)])
    first, second = map(label, device.tree.player_names)
    title = f"Joint table ({first} picks the row, {second} the column)"
    answer.add_paragraph(title, *table(rows, "<" + ">" * len(column_names)))


def _add_recommendations(answer: Answer, device: CorrelationDevice, flags: Namespace) -> None:
    places = _infosets(device.tree, flags)
    entries = []
    for player, infoset in places[: flags.limit]:
        advice = device.recommendations(player, infoset)
        actions = [recommendation._asdict() for recommendation in advice]
        entries.append({"player": player, "infoset": infoset, "actions": actions})
        rows = [
            (probability(action.probability), label(action.action_name, _HISTORY_LENGTH))
            for action in advice
        ]
        # The infoset is given whole, so that it can be copied to --infoset.
        answer.add_paragraph(f'{label(device.tree.player_names[player])} at "{infoset}" is told')
        answer.lines += table(rows, "><") or ["  nothing: its own recommendations never lead there"]
    answer.document["recommendations"] = entries
    if len(places) > flags.limit:
        rest = counted(len(places) - flags.limit, "more infoset")
        answer.add_paragraph(f"Raise --limit to see {rest}.")
    if not places:
        answer.add_paragraph("That player never moves.")


def _infosets(tree: GameTree, flags: Namespace) -> list[tuple[int, str]]:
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
