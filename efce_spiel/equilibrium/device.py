"""A correlation device: a distribution over joint policies, from which a mediator draws."""

import functools
import sys
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pyspiel
from open_spiel.python.policy import TabularPolicy

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.adapter.policies_in import PolicyReader
from efce_spiel.adapter.policies_out import TreePolicy, cpp_policy
from efce_spiel.adapter.tree_file import read_tree, tree_sections
from efce_spiel.equilibrium.members_file import members_section, read_members
from efce_spiel.equilibrium.mixture import Mixture
from efce_spiel.equilibrium.reading import (
    JointTable,
    Outcome,
    Recommendation,
    joint_table,
    likeliest_outcomes,
    recommendations,
)
from efce_spiel.equilibrium.report import Report
from efce_spiel.errors import GameTooLargeError, InvalidInputError, check_number
from efce_spiel.numerics.compiled import Floats
from efce_spiel.runtime.archive import PathLike, open_archive, write_archive
from efce_spiel.sequence_form.strategies import sample_plans, sampling_key

MAX_OPENSPIEL_BYTES = 2**30

Seed = int | np.random.Generator | np.random.RandomState | None


class CorrelationDevice(Mixture):
    """A weighted list of members, each a joint policy. It never changes.

    A mediator draws a member, then a pure plan for each player from that member's policies.
    Get one from `solver.correlation_device()`, `from_policies`, `load` or `optimal_efce`.
    """

    @classmethod
    def from_policies(
        cls, game: pyspiel.Game | GameTree, members: Iterable[tuple[float, Any]]
    ) -> "CorrelationDevice":
        """A device from (weight, policy) pairs, which may come from a generator.

        Weights are rescaled to sum to 1. A policy is any OpenSpiel policy, Python or C++, mixed or
        pure; or a dict {infoset string: {action id: probability}}; or a list with one of these
        for each player. Each is read at once, so it may be changed afterwards.
        """
        if not isinstance(members, Iterable) or isinstance(members, Mapping):
            raise InvalidInputError(
                f"Expected a list of (weight, policy) pairs; got {type(members).__name__}. For "
                "a single policy, write [(1, policy)]."
            )
        tree = GameTree.from_game(game)
        reader = PolicyReader(tree)

        def read() -> Iterator[tuple[float, Floats]]:
            for number, member in enumerate(members):
                weight, policy = _checked_member(member, number)
                yield weight, reader.read(policy, f"member {number}")

        return cls.from_profiles(tree, read())

    @property
    def game(self) -> pyspiel.Game:
        """The sequential game that the device's policies and infoset strings refer to."""
        return self.tree.game

    def __repr__(self) -> str:
        kind = "pure" if self.members.is_pure else "mixed"
        noun = "member" if len(self) == 1 else "members"
        return f"CorrelationDevice({self.tree.name!r}, {len(self):,} {kind} {noun})"

    def __deepcopy__(self, memo: object) -> "CorrelationDevice":
        return CorrelationDevice(self.tree, self.members)

    def save(self, path: PathLike) -> None:
        """Writes the device and its game to one file, atomically (see docs/file_format.md)."""
        write_archive(path, "device", tree_sections(self.tree) | members_section(self.members))

    @classmethod
    def load(
        cls, path: PathLike, game: pyspiel.Game | GameTree | None = None
    ) -> "CorrelationDevice":
        """Reads a saved device, or that of a saved solver.

        `game` is needed only for a game class of your own. If given, it is checked to be the same.
        """
        with open_archive(path) as archive:
            if archive.kind == "solver" and "members" not in archive:
                raise InvalidInputError(
                    f"{path} holds a solver that ran with keep_device=False, so there is no "
                    "device in it. EFCESolver.load gives its report and average policy."
                )
            tree = read_tree(archive, game)
            members = read_members(archive.section("members"), tree.forest)
            archive.require(len(members) > 0, "it has no members")
        return cls(tree, members)

    def compress(
        self, tolerance: float | None = None, max_seconds: float | None = None
    ) -> "CorrelationDevice":
        """A device of few members, or this one if no smaller is found (see docs/optimize.md).

        Args:
            tolerance: how far `efce_dist` may rise and each value move, in the game's units; by
                default 1e-6 of the payoff range.
            max_seconds: when to settle for the smallest so far. A pass over the members that has
                begun is finished.
        """
        from efce_spiel.equilibrium.compression import compress  # Loads SciPy and HiGHS.

        smallest = compress(self, tolerance, max_seconds)
        return self if smallest is self else CorrelationDevice(self.tree, smallest.members)

    def to_openspiel(
        self, max_bytes: int = MAX_OPENSPIEL_BYTES
    ) -> list[tuple[float, pyspiel.TabularPolicy]]:
        """The device as `pyspiel.cce_dist` takes it. That call is quadratic in the members."""
        keys = sum(100 + len(key) for player in self.tree.players for key in player.infosets)
        needed = len(self) * (keys + 16 * self.members.size)
        if needed > check_number("max_bytes", max_bytes):
            raise GameTooLargeError(
                f"{len(self):,} members would take about {needed / 2**20:,.0f} MB as OpenSpiel "
                f"policies, and max_bytes is {max_bytes:,}. Measure the device with "
                "efce_spiel.evaluate, shrink it with compress(), or raise max_bytes."
            )
        return [
            (weight, cpp_policy(self.tree, profile))
            for weights, profiles in self.blocks()
            for weight, profile in zip(weights.tolist(), profiles, strict=True)
        ]

    def sample(self, rng: Seed = None) -> TabularPolicy:
        """One pure joint plan. Where a player's own plan never leads, it takes the first action."""
        plan, forest = self.sample_profile(rng), self.tree.forest
        plan[forest.first[plan[forest.parent] == 0]] = 1.0
        return TreePolicy(self.tree, plan)

    def sample_profile(self, rng: Seed = None) -> Floats:
        """One pure joint plan in sequence form."""
        generator = as_generator(rng)
        profile = self.members.draw(generator)
        plan = np.empty_like(profile)
        sample_plans(self.tree.forest, profile, sampling_key(generator), 0, plan)
        return plan

    def outcomes(self, limit: int | None = None) -> list[Outcome]:
        """The `limit` likeliest ways for the game to end, if all obey. Walks the game again."""
        return likeliest_outcomes(self.tree, self.blocks(), limit)

    def joint_table(self) -> JointTable:
        """For a matrix game, the probability of each joint action."""
        return joint_table(self.tree, self.blocks())

    def recommendations(self, player: int, infoset: str) -> list[Recommendation]:
        """What the mediator says at an infoset, given that the player's own plan leads there."""
        return recommendations(self.tree, self._marginals, player, infoset)

    @functools.cached_property
    def _marginals(self) -> Floats:
        return sum((weights @ profiles for weights, profiles in self.blocks()), np.zeros(1))


def evaluate(device: CorrelationDevice) -> Report:
    """The exact values and incentives of a device, in time linear in its members."""
    return checked_device(device).report()


def checked_device(device: object) -> CorrelationDevice:
    if not isinstance(device, CorrelationDevice):
        raise InvalidInputError(
            f"Expected a CorrelationDevice; got {type(device).__name__}. Use "
            "solver.correlation_device() or CorrelationDevice.from_policies(game, members)."
        )
    return device


def as_generator(seed: Seed) -> np.random.Generator:
    if isinstance(seed, np.random.RandomState):  # The kind that OpenSpiel uses.
        seed = int(seed.randint(2**63, dtype=np.int64))
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InvalidInputError(
            f"Expected a NumPy generator, a whole number from 0, or None; got {seed!r}."
        ) from None


def _checked_member(member: Any, number: int) -> tuple[float, Any]:
    if not isinstance(member, list | tuple) or len(member) != 2:
        raise InvalidInputError(
            f"Expected (weight, policy) as member {number}; got {type(member).__name__}."
        )
    weight, policy = member
    return check_number(f"The weight of member {number}", weight, sys.float_info.max), policy
