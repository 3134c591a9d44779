"""A certificate in words: a statement, the mediator's draws, and the deviations that bind."""

import functools
import itertools
import re
import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from efce_spiel.checker import Exact, Reading, spell
from efce_spiel.equilibrium.notebook import html_paragraph, html_table
from efce_spiel.text import printable

Certificate = Any  # The class imports this module.

_WIDTH = 100
_MOST_ROWS = 30  # Of draws, of deviations, or of one player's advice.
_MOST_ADVICE = 4  # In one entry of a table.
_MOST_PLAYERS = 10  # For each to have a column.
_MOST_DIGITS = 32
_FLOAT = re.compile(r"(?<![\w./])-?\d+\.\d+(?:e[-+]\d+)?(?![\w/]|\.\d)")


class Table(NamedTuple):
    """A table of a theorem, as text. Its note says what is left out."""

    caption: str
    header: list[str]
    rows: list[list[str]]
    note: str


def as_text(certificate: Certificate) -> str:
    """For a terminal."""
    statement = " ".join([_statement(certificate), *certificate.remarks])
    paragraphs = [textwrap.fill(statement, _WIDTH)]
    for caption, header, rows, note in tables(certificate, _MOST_ROWS).values():
        paragraphs.append("\n".join([caption, *_aligned([header, *rows]), note]).strip())
    return "\n\n".join(paragraphs)


def as_html(certificate: Certificate) -> str:
    """For a notebook."""
    pieces = [html_paragraph(" ".join([_statement(certificate), *certificate.remarks]))]
    for caption, header, rows, note in tables(certificate, _MOST_ROWS).values():
        pieces += [html_table(rows, header, caption), html_paragraph(note) if note else ""]
    return "\n".join(pieces)


def _aligned(rows: list[list[str]]) -> list[str]:
    """Narrows the widest column until all fit, but breaks a word only if nothing else will do."""
    columns = list(zip(*rows, strict=True))
    widths = [min(max(1, *map(len, column)), _WIDTH) for column in columns]
    unbroken = [max(8, *map(len, " ".join(column).split(" "))) for column in columns]
    while sum(widths) + 2 * len(widths) > _WIDTH:
        widths[max(range(len(widths)), key=lambda k: (widths[k] > unbroken[k], widths[k]))] -= 1
    wrapped = [map(textwrap.wrap, row, widths) for row in rows]
    lines = [line for row in wrapped for line in itertools.zip_longest(*row, fillvalue="")]
    return ["  " + "  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]


def _statement(certificate: Certificate) -> str:
    names = [printable(name) for name in certificate.tree.player_names]
    game = printable(certificate.tree.name)
    if certificate.concept == "tmecor":
        return _team_statement(certificate, names, game)
    question = certificate.question
    if question.committed:
        game += f", with {' and '.join(names[i] for i in question.committed)} committed to obey"
    floors = [f"{names[i]} at least {_number(floor)}" for i, floor in question.floors.items()]
    concept = certificate.concept.upper()
    condition = f"gives {' and '.join(floors)}"
    if certificate.upper_bound == -float("inf"):
        return f"Theorem. In {game}, no {concept} {condition}."

    equilibria = f"{concept} that {condition}" if floors else concept
    objective = _objective(question.parts, names)
    bound = _number(certificate.upper_bound)
    if certificate.is_proof:
        return f"Theorem. In {game}, the greatest {objective} of any {equilibria} is {bound}."
    statement = (
        f"No optimum is proved. In {game}, the {objective} of any {equilibria} is at most {bound}."
    )
    if certificate.distance is None:
        return statement
    ending = "." if certificate.meets_floors else ", and misses a floor."
    return (
        f"{statement} The device below reaches {_number(certificate.value)}, at a distance of "
        f"{_number(certificate.distance)}{ending}"
    )


def _team_statement(certificate: Certificate, names: list[str], game: str) -> str:
    team = " and ".join(names[player] for player in certificate.team)
    others = " and ".join(name for i, name in enumerate(names) if i not in certificate.team)
    claim = f"In {game}, the most that the team of {team} can be sure of against {others} is"
    value, bound = _number(certificate.value), _number(certificate.upper_bound)
    if certificate.is_proof:
        return f"Theorem. {claim} {value}."
    return f"No optimum is proved. {claim} at least {value}, and at most {bound}."


def _objective(parts: list[list[Exact]], names: list[str]) -> str:
    units = [[int(i == part) for i in range(len(names) + 1)] for part in range(len(names))]
    if parts == units and len(names) > 1:
        return "lowest value"
    if parts == [[1] * len(names) + [0]]:
        return "welfare"
    terms = [*(f"value to {name}" for name in names), "mean of the listed function"]
    sums = [
        " + ".join(
            term if weight == 1 else f"{_number(weight)} x {term}"
            for weight, term in zip(part, terms, strict=True)
            if weight
        )
        or "0 x welfare"
        for part in parts
    ]
    if len(sums) > 1:
        return f"least of ({'; '.join(sums)})"
    return sums[0] if sums[0] in terms else f"({sums[0]})"


def tables(certificate: Certificate, most_rows: int | None = None) -> dict[str, Table]:
    """Those of "draws", "advice" and "deviations" that have any rows."""
    tree = certificate.tree
    names = [printable(name) for name in tree.player_names]
    is_simple = len(names) <= _MOST_PLAYERS and all(p.num_infosets <= 1 for p in tree.players)
    infosets = [
        _readable(player.infosets, prefix=f"{name}, ")
        for name, player in zip(tree.player_names, tree.players, strict=True)
    ]

    @functools.cache
    def actions(player: int, infoset: str) -> dict[str, str]:
        return _readable(tree.action_names(player, tree.players[player].infosets.index(infoset)))

    def played(advice: list[Any]) -> list[dict[str, str]]:
        """By player and infoset."""
        listed: list[dict[str, list[str]]] = [defaultdict(list) for _ in names]
        for player, infoset, action, probability in advice:
            chance = "" if probability == 1 else f" ({_number(probability)})"
            listed[player][infoset].append(actions(player, infoset)[action] + chance)
        return [{infoset: joined(words) for infoset, words in own.items()} for own in listed]

    def joined(words: list[str]) -> str:
        if most_rows and len(words) > _MOST_ADVICE:
            words = [*words[:_MOST_ADVICE], f"and {len(words) - _MOST_ADVICE:,} more"]
        return ", ".join(words)

    def deviations() -> Iterator[list[str]]:
        for player, infoset, told, instead, slack, price in certificate.iter_incentives():
            name, figures = names[player], [_number(slack), _number(price)]
            plays = played(instead)[player]
            when = "never listening" if infoset is None or is_simple else "not listening"
            when = when if told is None else f"told {actions(player, infoset)[told]}"
            if is_simple:
                yield [name, when, "".join(plays.values()), *figures]
                continue
            when += f", plays {plays.pop(infoset)}" if infoset in plays else ""
            yield [name, infosets[player].get(infoset, ""), when, *figures]
            for later, action in plays.items():
                yield [name, infosets[player][later], f"then plays {action}", "", ""]

    found = {}
    if certificate.is_large_flow and most_rows:
        caption = "The mediator draws step by step. Each player's first advice, taken alone, is:"
        draws, is_cut = [played(certificate.first_advice())], True
    else:
        plans, is_cut = _first(certificate.iter_plans(), most_rows)
        draws = [played(plan.advice) for plan in plans]
        rows = [[str(number), _number(plan.probability)] for number, plan in enumerate(plans, 1)]
        caption, header = "The mediator draws a row:", ["draw", "chance"]
        if is_simple:
            caption, header = "The mediator draws a row, and advises:", ["chance"]
            header += [names[player] for player in certificate.advised]
            rows = [
                [chance, *("".join(draw[player].values()) for player in certificate.advised)]
                for (_, chance), draw in zip(rows, draws, strict=True)
            ]
        found["draws"] = _table(caption, header, rows, is_cut)
        caption = "In those draws, it advises:"

    if not (is_simple and found):
        rows = []
        for player, name in enumerate(names):
            own, has_more = _first(_advice(infosets[player], [d[player] for d in draws]), most_rows)
            rows += [[name, *row] for row in own]
            is_cut |= has_more
        found["advice"] = _table(caption, ["player", "infoset", "advice"], rows, is_cut)

    if certificate.concept == "tmecor":  # A teammate's gain by disobeying is no fault.
        return {name: table for name, table in found.items() if table.rows}
    middle = ["when", "plays instead"] if is_simple else ["infoset", "deviation"]
    header = ["player", *middle, "slack", "shadow price"]
    is_attained = certificate.is_proof and certificate.value == certificate.upper_bound
    caption = "These deviations bind:" if is_attained else "These deviations matter:"
    found["deviations"] = _table(caption, header, *_first(deviations(), most_rows))
    return {name: table for name, table in found.items() if table.rows}


def _advice(infosets: dict[str, str], draws: list[dict[str, str]]) -> Iterator[list[str]]:
    """A row for each of a player's infosets. It names the draws, unless all advise the same."""
    for infoset, words in infosets.items():
        numbers = defaultdict(list)
        for number, draw in enumerate(draws, 1):
            if infoset in draw:
                numbers[draw[infoset]].append(str(number))
        entries = [
            action if len(some) == len(draws) else f"{action} in draw {', '.join(some)}"
            for action, some in numbers.items()
        ]
        if entries:
            yield [words, "; ".join(entries)]


def _first(items: Iterable[Any], most: int | None) -> tuple[list[Any], bool]:
    """The first few items, and whether there are more."""
    rest = iter(items)
    return list(itertools.islice(rest, most)), any(rest)


def _table(caption: str, header: list[str], rows: list[list[str]], is_cut: bool) -> Table:
    is_cut |= any(re.search(r", and [\d,]+ more", entry) for row in rows for entry in row)
    note = "This is cut short. The method `tables()` has all." if is_cut else ""
    return Table(caption, header, rows, note)


def _readable(labels: Sequence[str], prefix: str = "") -> dict[str, str]:
    """Each label without the prefix, and its floats as they are read. Different ones stay so."""
    # Only what Python prints for a computed float is a number. Anything else is the user's text.
    tokens = {token for text in labels for token in _FLOAT.findall(text)}
    floats = {token: float(token) for token in tokens if repr(float(token)) == token}
    spelled = {}
    for (token, given), meant in zip(floats.items(), Reading().of([*floats.values()]), strict=True):
        decimal = f"{float(meant):.10g}"
        text = decimal if Decimal(decimal) == meant else spell(meant)
        if float(f"{given:.10g}") != given and len(text) < len(token):
            spelled[token] = text

    tidy = {
        text: _FLOAT.sub(lambda found: spelled.get(found[0], found[0]), text.removeprefix(prefix))
        for text in labels
    }
    uses = Counter([*tidy, *tidy.values()])
    shown = {text: printable(new if uses[new] == 1 else text) for text, new in tidy.items()}
    looks = {" ".join(text.split()) for text in shown.values()}
    return shown if len(looks) == len(shown) else {text: repr(text) for text in labels}


def _number(number: Exact | float | None) -> str:
    """A fraction that is too long to read is given roughly. It may be too large for a float."""
    if number is None or isinstance(number, float):
        return "" if number is None else str(number)
    if len(text := spell(number)) <= _MOST_DIGITS:
        return text
    return f"about {Decimal(number.numerator) / Decimal(number.denominator):.10g}"
