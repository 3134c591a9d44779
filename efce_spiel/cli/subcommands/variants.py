"""Which solver the flags of `solve` ask for, and whether a saved solver is that one."""

from typing import Any, NamedTuple

from absl.flags import FlagValues

from efce_spiel import ClassicEFCESolver, EFCESolver, GameTree
from efce_spiel.cli.parsing.flags import given
from efce_spiel.defaults import REGRET_MATCHING


class Variant(NamedTuple):
    """A solver that is yet to be made.

    Attributes:
        name: the value of --variant.
        kind: the solver's class.
        keywords: the arguments of that class, apart from the game.
    """

    name: str
    kind: type[EFCESolver]
    keywords: dict[str, Any]

    @classmethod
    def from_flags(cls, flags: FlagValues) -> "Variant":
        """The variant on the command line."""
        keywords = given(flags, ["keep_device", "alternating_updates", "averaging_power", "seed"])
        if flags.variant.startswith("classic"):
            keywords["sampled"] = flags.variant == "classic"
            return cls(flags.variant, ClassicEFCESolver, keywords)
        if flags.variant != "default":
            keywords["regret_matching"] = flags.variant
        return cls(flags.variant, EFCESolver, keywords)

    def new_solver(self, tree: GameTree) -> EFCESolver:
        """A solver of this variant that has played nothing."""
        return self.kind(tree, **self.keywords)

    def difference(self, solver: EFCESolver) -> str | None:
        """How `solver` was made otherwise, as in "with --variant=plus"; None if it was not."""
        if _name_of(solver) != self.name:
            return f"with --variant={_name_of(solver)}"
        found = solver.options
        wanted = self.kind.options_for(**self.keywords)
        for name in ("alternating_updates", "averaging_power", "keep_device"):
            if getattr(found, name) != getattr(wanted, name):
                return f"with --{name}={getattr(found, name)}"
        if found.seed != wanted.seed:
            return "without --seed" if found.seed is None else f"with --seed={found.seed}"
        # Without --seed, the classic solver drew its key at random, so any key will do.
        if "seed" in self.keywords and found.sampling_key != wanted.sampling_key:
            return "with another --seed"
        return None

    @property
    def starts_uniform(self) -> bool:
        """Whether the first iteration is uniform play, and not a sample or a random start."""
        if self.kind is ClassicEFCESolver:
            return not self.keywords["sampled"]
        return "seed" not in self.keywords


def _name_of(solver: EFCESolver) -> str:
    options = solver.options
    if isinstance(solver, ClassicEFCESolver):
        return "classic" if options.sampling_key >= 0 else "classic-mixed"
    return "default" if options.regret_matching == REGRET_MATCHING else options.regret_matching
