"""The two sides' strategies as devices."""

from collections.abc import Iterator

import numpy as np

from efce_spiel.defaults import FEW_PLANS
from efce_spiel.equilibrium.averaging import Block
from efce_spiel.equilibrium.device import CorrelationDevice
from efce_spiel.equilibrium.storing.flow import Flow
from efce_spiel.search.teams.sides import Strategy, TeamGame
from efce_spiel.sequence_form.strategies import to_behaviour, to_sequence_form


def device_of(game: TeamGame, strategy: Strategy) -> CorrelationDevice:
    """One side's. What it advises the other side is arbitrary."""
    if isinstance(strategy.source, tuple):
        return CorrelationDevice.from_blocks(game.tree, [strategy.source])
    graph = game.graph_of(strategy.side).graph
    return CorrelationDevice(game.tree, Flow.of(game.tree.forest, graph, strategy.source))


def joint_device(game: TeamGame, strategies: list[Strategy]) -> CorrelationDevice:
    """The device in which each side draws its own plan, independently of the other."""
    devices = [device_of(game, strategy) for strategy in strategies]
    team, opponents = (
        _as_members(device, len(side.players))
        for device, side in zip(devices, game.sides, strict=True)
    )
    flows = [device.members for device in devices if isinstance(device.members, Flow)]
    if team is None or opponents is None:
        return CorrelationDevice(game.tree, Flow.side_by_side(*flows))
    if len(flows) == 2 and len(team[0]) * len(opponents[0]) > FEW_PLANS:
        return CorrelationDevice(game.tree, Flow.side_by_side(*flows))

    is_teams = game.sides[0].is_own

    def pairs() -> Iterator[Block]:
        for weight, profile in zip(*team, strict=True):
            yield weight * opponents[0], np.where(is_teams, profile, opponents[1])

    return CorrelationDevice.from_blocks(game.tree, pairs())


def _as_members(device: CorrelationDevice, num_players: int) -> Block | None:
    """None for a flow of very many plans. A player who is alone needs one policy, and no draw."""
    forest = device.tree.forest
    if num_players == 1:
        return np.ones(1), to_sequence_form(forest, to_behaviour(forest, device.played()))[None]
    if isinstance(device.members, Flow) and not device.members.has_at_most(FEW_PLANS):
        return None
    weights, profiles = zip(*device.blocks(), strict=True)
    return np.concatenate(weights), np.vstack(profiles)
