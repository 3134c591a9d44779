"""Reads a mixture of policies that another tool wrote as JSON (see docs/command.md)."""

import json
import os
from typing import Any

from efce_spiel.cli.console import UsageError
from efce_spiel.defaults import GAME_SUFFIXES

_FORMAT = '{"game": GAME, "members": [{"weight": W, "policy": {INFOSET: {ACTION_ID: P}}}]}'
_ZIP_MAGIC = b"PK"
_KIND_NAMES = {dict: "an object", list: "a list", str: "a string", float: "a number"}

Policy = dict[str, dict[int, float]]
Member = tuple[float, Policy | list[Policy]]


def read_mixture(path: str) -> tuple[str | None, list[Member]] | None:
    """Reads the file at `path`, unless it is one of our own archives.

    Returns:
        The game, if the file names one, and the members for `CorrelationDevice.from_policies`,
        which checks the numbers. None for an archive.

    Raises:
        UsageError: it cannot be read, is not JSON, or is not in the shape of a mixture.
    """
    if path.lower().endswith(GAME_SUFFIXES):
        raise UsageError(f"{path} is a game, not a result. Run efce-spiel solve with --output.")
    try:
        with open(path, "rb") as file:  # Opened once, for it may be a pipe.
            start = file.read(len(_ZIP_MAGIC))
            if start == _ZIP_MAGIC:
                return None
            document = _decode(path, start + file.read())
    except OSError as error:
        raise UsageError(
            f"Cannot read {path}: {error.strerror}. Give a file from --output or --checkpoint, "
            "or a JSON mixture."
        ) from error

    try:
        listed = _field(document, "members", list, "the top level")
        game = _game(document, path)
        members = [_member(member, number) for number, member in enumerate(listed)]
    except ValueError as fault:
        raise UsageError(f"In {path}, {fault}. The format is {_FORMAT}.") from fault
    return game, members


def _decode(path: str, content: bytes) -> Any:
    try:
        # Given bytes, json tells UTF-8, -16 and -32 apart, with or without a byte-order mark.
        return json.loads(content, parse_int=float, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise UsageError(
            f"{path} is neither a saved device or solver nor valid JSON ({error}). Give a file "
            f"from --output or --checkpoint, or a mixture in UTF-8: {_FORMAT}."
        ) from error


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries = {}
    for key, value in pairs:
        if key in entries:
            raise ValueError(f"an object repeats the key {key!r}")
        entries[key] = value
    return entries


def _game(document: dict[str, Any], path: str) -> str | None:
    if document.get("game") is None:
        return None
    game = _field(document, "game", str, "the top level")
    beside = os.path.join(os.path.dirname(path), game)
    if game.lower().endswith(GAME_SUFFIXES) and os.path.isfile(beside):
        return beside
    return game


def _member(member: Any, number: int) -> Member:
    where = f"member {number}"
    weight = _field(member, "weight", float, where)
    if isinstance(member.get("policy"), list):
        return weight, [_policy(own, where) for own in member["policy"]]
    return weight, _policy(_field(member, "policy", dict, where), where)


def _policy(policy: Any, where: str) -> Policy:
    return {
        infoset: _distribution(entry, f"infoset {infoset!r} of {where}")
        for infoset, entry in _checked(policy, dict, f"each policy of {where}").items()
    }


def _distribution(entry: Any, where: str) -> dict[int, float]:
    for action, probability in _checked(entry, dict, where).items():
        if not action.isdecimal() or action != str(int(action)):
            raise ValueError(f"{where} has the action {action!r}, which is not an id such as '0'")
        _checked(probability, float, f"the probability of action {action} at {where}")
    return {int(action): probability for action, probability in entry.items()}


def _field(entries: Any, key: str, kind: type, where: str) -> Any:
    if key not in _checked(entries, dict, where):
        raise ValueError(f'{where} has no "{key}"')
    return _checked(entries[key], kind, f'"{key}" of {where}')


def _checked(value: Any, kind: type, what: str) -> Any:
    if not isinstance(value, kind):
        found = _KIND_NAMES.get(type(value)) or json.dumps(value)
        raise ValueError(f"{what} must be {_KIND_NAMES[kind]}, not {found}")
    return value
