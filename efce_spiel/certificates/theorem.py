"""A certificate in words: a statement, the mediator's draws, and the deviations that bind."""

import itertools
import textwrap
from decimal import Decimal
from typing import Any, NamedTuple

from efce_spiel.checker import Exact, spell
from efce_spiel.equilibrium.labels import TITLE_LENGTH, label
from efce_spiel.equilibrium.notebook import html_paragraph, html_table

Certificate = Any  # The class imports this module.

_MOST_ROWS = 12
_MOST_ADVICE = 4  # In one entry of a table.
_MOST_DIGITS = 32


class _Table(NamedTuple):
    caption: str
    header: list[str]
    rows: list[list[str]]
    note: str  # On what is left out.


def as_text(certificate: Certificate) -> str:
    """For a terminal."""
    paragraphs = [textwrap.fill(" ".join([_statement(certificate), *certificate.remarks]), 100)]
    for caption, header, rows, note in _tables(certificate):
        widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
        lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in [header, *rows]]
        paragraphs.append("\n".join([caption, *lines, note]).strip())
    return "\n\n".join(paragraphs)


def as_html(certificate: Certificate) -> str:
    """For a notebook."""
    pieces = [html_paragraph(" ".join([_statement(certificate), *certificate.remarks]))]
    for caption, header, rows, note in _tables(certificate):
        pieces += [html_table(rows, header, caption), html_paragraph(note) if note else ""]
    return "\n".join(pieces)


def _statement(certificate: Certificate) -> str:
    question = certificate.question
    names = [label(name) for name in certificate.tree.player_names]
    game = label(certificate.tree.name, TITLE_LENGTH)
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


def _tables(certificate: Certificate) -> list[_Table]:
    names = [label(name) for name in certificate.tree.player_names]
    has_one_infoset = [player.num_infosets == 1 for player in certificate.tree.players]

    def told(advice: list[Any]) -> str:
        words = [
            label(each.action)
            + ("" if has_one_infoset[each.player] else f" at {label(each.infoset)!r}")
            + ("" if each.probability == 1 else f" ({_number(each.probability)})")
            for each in advice[:_MOST_ADVICE]
        ]
        more = [f"and {len(advice) - _MOST_ADVICE:,} more"] if len(advice) > _MOST_ADVICE else []
        return ", ".join(words + more)

    draws = [
        [_number(plan.probability)]
        + [told([each for each in plan.advice if each.player == i]) for i in range(len(names))]
        for plan in itertools.islice(certificate.iter_plans(), _MOST_ROWS + 1)
    ]
    deviations = []
    for incentive in certificate.incentives[: _MOST_ROWS + 1]:
        trigger = "never listening" if incentive.told is None else f"told {label(incentive.told)}"
        if incentive.infoset is not None and not has_one_infoset[incentive.player]:
            trigger = trigger.replace("never listening", "not listening")
            trigger += f" at {label(incentive.infoset)!r}"
        figures = [_number(incentive.slack), _number(incentive.shadow_price)]
        deviations.append([names[incentive.player], trigger, told(incentive.instead), *figures])

    header = ["player", "when", "plays instead", "slack", "shadow price"]
    caption = "These deviations bind:" if certificate.is_proof else "These deviations matter:"
    tables = [
        _table("The mediator draws a row, and advises:", ["chance", *names], draws, "plans"),
        _table(caption, header, deviations, "incentives"),
    ]
    return [table for table in tables if table.rows]


def _table(caption: str, header: list[str], rows: list[list[str]], attribute: str) -> _Table:
    is_cut = len(rows) > _MOST_ROWS or any(entry.endswith(" more") for row in rows for entry in row)
    note = f"This is cut short. The attribute `{attribute}` has all." if is_cut else ""
    return _Table(caption, header, rows[:_MOST_ROWS], note)


def _number(number: Exact | float | None) -> str:
    """A fraction that is too long to read is given roughly. It may be too large for a float."""
    if number is None or isinstance(number, float):
        return "" if number is None else str(number)
    if len(text := spell(number)) <= _MOST_DIGITS:
        return text
    return f"about {Decimal(number.numerator) / Decimal(number.denominator):.10g}"
