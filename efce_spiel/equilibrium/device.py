"""A correlation device: a distribution over joint policies, from which a mediator draws."""

import functools
import sys
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import numpy.typing as npt
import pyspiel
from open_spiel.python.policy import TabularPolicy

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.adapter.policies_in import PolicyReader
from efce_spiel.adapter.policies_out import TreePolicy, cpp_policy
from efce_spiel.adapter.tree_file import read_tree, tree_sections
from efce_spiel.defaults import MAX_OPENSPIEL_BYTES
from efce_spiel.equilibrium.compression import compress
from efce_spiel.equilibrium.measuring.report import Report
from efce_spiel.equilibrium.outcomes import (
    JointTable,
    Outcome,
    Recommendation,
    checked_table,
    infoset_number,
    joint_table,
    likeliest_outcomes,
    recommendations,
    sequence_probabilities,
)
from efce_spiel.equilibrium.storing.flow import Flow
from efce_spiel.equilibrium.storing.members_file import (
    flow_section,
    members_section,
    read_flow,
    read_members,
)
from efce_spiel.equilibrium.storing.mixture import Mixture
from efce_spiel.errors import GameTooLargeError, InvalidInputError, check_flag, check_number
from efce_spiel.numerics.compiled import Floats
from efce_spiel.runtime.archive import PathLike, open_archive, write_archive
from efce_spiel.runtime.deadline import Deadline
from efce_spiel.sequence_form.strategies import sample_plans, sampling_key

Seed = int | np.random.Generator | np.random.RandomState | None


class CorrelationDevice(Mixture):
    """A distribution over joint policies, from which a mediator draws. It never changes.

    A device is a weighted list of *members*, each a joint policy. The mediator draws a member by
    its weight, then a pure plan for each player from that member's policies. It tells each player
    the plan's action only on reaching an infoset. The device is an EFCE if nobody gains by
    disobeying.

    Get one from `solver.correlation_device()`, `find_efce`, `optimal_efce`, `from_policies`,
    `from_table` or `load`. `len(device)` is the number of members, and iterating gives (weight,
    policy) pairs. A device of very many pure members may hold them as a flow (see `holds_flow`).

    Attributes:
        tree: the game's `GameTree`.
        compression_tolerances: if `compress` made this device, the tolerance that it held each
            player to; otherwise None. Saving does not keep it.

    Example:
        In Bach or Stravinsky, a fair coin decides where both go.

        >>> from efce_spiel import GameTree, load_game
        >>> tree = GameTree.from_game(load_game("matrix_bos"))
        >>> row, column = (player.infosets[0] for player in tree.players)
        >>> bach = {row: {0: 1.0}, column: {0: 1.0}}
        >>> stravinsky = {row: {1: 1.0}, column: {1: 1.0}}
        >>> device = CorrelationDevice.from_policies(tree, [(1, bach), (1, stravinsky)])
        >>> [weight for weight, policy in device]
        [0.5, 0.5]
        >>> evaluate(device).efce_dist
        0.0
    """

    compression_tolerances: tuple[float, ...] | None = None

    @classmethod
    def from_policies(
        cls, game: pyspiel.Game | GameTree, members: Iterable[tuple[float, Any]]
    ) -> "CorrelationDevice":
        """Makes a device from anybody's policies.

        Args:
            game: an OpenSpiel game, or its `GameTree`.
            members: (weight, policy) pairs, which may come from a generator. A policy is any
                OpenSpiel policy, Python or C++, mixed or pure; or a dict
                `{infoset string: {action id: probability}}`; or a list with one of these for each
                player, or with a sequence-form array. Each is read at once, so it may be changed
                afterwards. In a list of members, a policy that comes again is read only once.

        Returns:
            The device. Its weights are rescaled to sum to 1.

        Raises:
            InvalidInputError: a weight is negative, none is positive, or a policy does not give a
                distribution over the legal actions of every infoset.
        """
        if not isinstance(members, Iterable) or isinstance(members, Mapping):
            raise InvalidInputError(
                f"Expected a list of (weight, policy) pairs; got {type(members).__name__}. For "
                "a single policy, write [(1, policy)]."
            )
        tree = GameTree.from_game(game)
        reader = PolicyReader(tree, remembers=isinstance(members, list | tuple))

        def read() -> Iterator[tuple[float, Floats]]:
            for number, member in enumerate(members):
                if not isinstance(member, list | tuple) or len(member) != 2:
                    raise InvalidInputError(
                        f"Expected (weight, policy) as member {number}; got "
                        f"{type(member).__name__}."
                    )
                weight, policy = member
                weight = check_number(f"The weight of member {number}", weight, sys.float_info.max)
                yield weight, reader.read(policy, f"member {number}")

        return cls.from_profiles(tree, read())

    @classmethod
    def from_table(
        cls, game: pyspiel.Game | GameTree, probabilities: npt.ArrayLike | JointTable
    ) -> "CorrelationDevice":
        """Makes a device from the probability of each joint action: the inverse of `joint_table`.

        Args:
            game: one in which each player makes one choice, blind; or its `GameTree`.
            probabilities: an array with an axis for each player, and an entry for each action. A
                `DataFrame` is read by its labels.

        Returns:
            The device, with a pure member for each joint action of positive probability.

        Raises:
            InvalidInputError: the game is of another kind, the shape is wrong, an entry is
                negative, or the entries do not sum to 1.

        Example:
            >>> from efce_spiel import game_from_arrays
            >>> chicken = game_from_arrays([[6, 2], [7, 0]], [[6, 7], [2, 0]])
            >>> evaluate(CorrelationDevice.from_table(chicken, [[0.5, 0.25], [0.25, 0]])).efce_dist
            0.0
        """
        tree = GameTree.from_game(game)
        table = checked_table(tree, probabilities)

        def members() -> Iterator[tuple[float, Floats]]:
            for actions in np.argwhere(table):
                profile = (tree.forest.infoset_of < 0).astype(np.float64)
                profile[tree.forest.first + actions] = 1.0
                yield table[tuple(actions)], profile

        return cls.from_profiles(tree, members())

    @property
    def game(self) -> pyspiel.Game:
        """The sequential game that the device's policies and infoset strings refer to."""
        return self.tree.game

    def __iter__(self) -> Iterator[tuple[float, TabularPolicy]]:
        """Yields (weight, policy) for one member at a time. The weights sum to 1.

        Each policy is a new `TabularPolicy`. It is uniform where a player's own play never leads.
        """
        for weight, profile in self._weighted_profiles():
            yield weight, TreePolicy(self.tree, profile)

    def __repr__(self) -> str:
        if self.holds_flow:
            return f"CorrelationDevice({self.tree.name!r}, {self.summary})"
        kind = "pure" if self.members.is_pure else "mixed"
        noun = "member" if len(self) == 1 else "members"
        return f"CorrelationDevice({self.tree.name!r}, {len(self):,} {kind} {noun})"

    def __deepcopy__(self, memo: object) -> "CorrelationDevice":
        return CorrelationDevice(self.tree, self.members)

    def save(self, path: PathLike) -> None:
        """Writes the device and its game to one file, atomically (see docs/file_format.md).

        Args:
            path: the file to write. One that exists is replaced.

        Raises:
            StorageError: the file cannot be written.
        """
        members = self.members
        section = flow_section(members) if isinstance(members, Flow) else members_section(members)
        write_archive(path, "device", tree_sections(self.tree) | section)

    @classmethod
    def load(
        cls, path: PathLike, game: pyspiel.Game | GameTree | None = None
    ) -> "CorrelationDevice":
        """Reads a saved device, or that of a saved solver.

        Args:
            path: the file to read.
            game: needed only for a game class of your own. If given, it is checked to be the game
                that was saved.

        Returns:
            The device.

        Raises:
            StorageError: the file cannot be read.
            FileFormatError: the file is damaged, or comes from a later release.
            InvalidInputError: the file holds a solver that kept no device, or another game.
        """
        with open_archive(path) as archive:
            if archive.kind == "solver" and "members" not in archive:
                raise InvalidInputError(
                    f"{path} holds a solver that ran with keep_device=False, so there is no "
                    "device in it. EFCESolver.load gives its report and average policy."
                )
            tree = read_tree(archive, game)
            if "flow" in archive:
                return cls(tree, read_flow(archive.section("flow"), tree.forest))
            members = read_members(archive.section("members"), tree.forest)
            archive.require(len(members) > 0, "it has no members")
        return cls(tree, members)

    def compress(
        self, tolerance: float | None = None, max_seconds: float | None = None
    ) -> "CorrelationDevice":
        """Finds a device of few members that does as well (see docs/optimize.md).

        The chance of no event moves by more than 0.01. To see that, it walks the game again.

        Args:
            tolerance: how far each of the three distances may rise and each value move, in the
                game's units. By default each player's value, and its part of each distance, are
                held to a millionth of that player's own scale.
            max_seconds: when to settle for the smallest so far. A pass over the members that has
                begun is finished.

        Returns:
            The smaller device, whose `compression_tolerances` say what it was held to; or this
            device, if no smaller one is found.

        Raises:
            InvalidInputError: an argument is negative, or not a number.
        """
        smallest, tolerances = compress(self, tolerance, Deadline(max_seconds))
        if smallest is self:
            return self
        compressed = CorrelationDevice(self.tree, smallest.members)
        compressed.compression_tolerances = tolerances
        return compressed

    def to_openspiel(
        self, max_bytes: int = MAX_OPENSPIEL_BYTES
    ) -> list[tuple[float, pyspiel.TabularPolicy]]:
        """Converts the device for `pyspiel.cce_dist`, whose time is quadratic in the members.

        Args:
            max_bytes: the most memory that the result may take.

        Returns:
            A (weight, `pyspiel.TabularPolicy`) pair for each member.

        Raises:
            GameTooLargeError: the result would not fit `max_bytes`.
        """
        key_bytes = sum(100 + len(key) for player in self.tree.players for key in player.infosets)
        needed = len(self) * (key_bytes + 16 * self.members.size)
        if needed > check_number("max_bytes", max_bytes):
            raise GameTooLargeError(
                f"{len(self):,} members would take about {needed / 2**20:,.0f} MB as OpenSpiel "
                f"policies, and max_bytes is {max_bytes:,}. Measure the device with "
                "efce_spiel.evaluate, shrink it with compress(), or raise max_bytes."
            )
        members = self._weighted_profiles()
        return [(weight, cpp_policy(self.tree, profile)) for weight, profile in members]

    def average_policy(self) -> TabularPolicy:
        """Returns each player's marginal of the device, as a new object. It has no correlation.

        In a zero-sum game of two, its NashConv is at most the device's `cce_dist`.
        """
        return TreePolicy(self.tree, self._planned)

    def sample(self, rng: Seed = None) -> TabularPolicy:
        """Draws one pure joint plan.

        Args:
            rng: a whole number or a NumPy generator, which fixes the draw.

        Returns:
            The plan as a policy. Where a player's own plan never leads, it takes the first action.

        Raises:
            InvalidInputError: `rng` is not a seed.
        """
        forest = self.tree.forest
        plan = self.sample_profile(rng)
        is_unreached = plan[forest.parent] == 0
        plan[forest.first[is_unreached]] = 1.0
        return TreePolicy(self.tree, plan)

    def sample_profile(self, rng: Seed = None) -> Floats:
        """Draws as `sample` does, but returns all players' sequence-form plans in one array."""
        generator = as_generator(rng)
        profile = self.members.draw(generator)
        plan = np.empty_like(profile)
        sample_plans(self.tree.forest, profile, sampling_key(generator), 0, plan)
        return plan

    def outcomes(self, limit: int | None = None) -> list[Outcome]:
        """Lists the ways for the game to end if all obey. This walks the game again.

        Args:
            limit: how many to list; by default, all that have a positive probability.

        Returns:
            The outcomes, likeliest first.

        Raises:
            GameTooLargeError: the game has more than 5 million terminals.
            UnsupportedGameError: the game has changed since the device was made.
        """
        return likeliest_outcomes(self, limit)

    def joint_table(self) -> JointTable:
        """Returns the probability of each joint action of a matrix game.

        Raises:
            InvalidInputError: it is not a game in which each player makes one choice, blind.
        """
        return joint_table(self)

    def recommendations(
        self, player: int, infoset: str, in_play: bool = False
    ) -> list[Recommendation]:
        """Lists what the mediator says at an infoset, and how often.

        Args:
            player: the number of the player that moves there.
            infoset: the infoset's string in `device.game`.
            in_play: if false, the probabilities are given only that the player's own plan leads
                there. If true, they are given that play arrives there when all obey, which is what
                a spectator would count. The two differ if the plans are correlated. The first call
                with `in_play` walks the game again.

        Returns:
            One entry for each legal action, or none at all if the condition is never met.

        Raises:
            InvalidInputError: the game has no such player, or the player no such infoset.
            GameTooLargeError: `in_play` is set, and the game has more than 5 million terminals.
        """
        player = self.tree.checked_player(player)
        number = infoset_number(self.tree, player, infoset)
        weights = self._played if check_flag("in_play", in_play) else self._planned
        return recommendations(self.tree, weights, player, number)

    @functools.cached_property
    def _planned(self) -> Floats:
        """By sequence, the probability that its player's plan contains it."""
        return self.played()

    @functools.cached_property
    def _played(self) -> Floats:
        """By sequence, the probability that obedient play takes it."""
        return sequence_probabilities(self)

    def _weighted_profiles(self) -> Iterator[tuple[float, Floats]]:
        for weights, profiles in self.blocks():
            yield from zip(weights.tolist(), profiles, strict=True)


def evaluate(device: CorrelationDevice) -> Report:
    """Measures a device exactly, in time linear in its members.

    Args:
        device: a device, from any source.

    Returns:
        Each player's value, and what disobeying could gain.

    Raises:
        InvalidInputError: `device` is not a `CorrelationDevice`.

    Example:
        With one member, `efce_dist` is that policy's NashConv.

        >>> import pyspiel
        >>> game = pyspiel.load_game("kuhn_poker")
        >>> uniform = pyspiel.UniformRandomPolicy(game)
        >>> report = evaluate(CorrelationDevice.from_policies(game, [(1, uniform)]))
        >>> round(report.efce_dist, 4)
        0.9167
    """
    return checked_device(device).report()


def checked_device(device: object) -> CorrelationDevice:
    """Returns `device`, or raises `InvalidInputError` if it is something else."""
    if not isinstance(device, CorrelationDevice):
        raise InvalidInputError(
            f"Expected a CorrelationDevice; got {type(device).__name__}. Use "
            "solver.correlation_device() or CorrelationDevice.from_policies(game, members)."
        )
    return device


def as_generator(seed: Seed) -> np.random.Generator:
    """Returns a generator for any kind of seed. One that is given is used, not copied."""
    if isinstance(seed, np.random.RandomState):  # The kind that OpenSpiel uses.
        seed = int(seed.randint(2**63, dtype=np.int64))
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InvalidInputError(
            f"Expected a NumPy generator, a whole number from 0, or None; got {seed!r}."
        ) from None
