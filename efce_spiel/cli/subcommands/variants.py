"""Which solver the flags of `solve` ask for, and whether a saved solver is that one."""

from absl.flags import FlagValues

from efce_spiel import ClassicEFCESolver, EFCESolver, GameTree, game_from_arrays
from efce_spiel.cli.parsing.flags import given
from efce_spiel.defaults import REGRET_MATCHING

_OPTIONS = ("alternating_updates", "averaging_power", "keep_device")


class Variant:
    """The solver that the flags ask for, which is yet to be made.

    Attributes:
        name: the value of --variant.
        starts_uniform: whether the first iteration is uniform play, not a sample or a random start.
    """

    def __init__(self, flags: FlagValues) -> None:
        self.name: str = flags.variant
        self.starts_uniform = flags.seed is None
        self._kind: type[EFCESolver] = EFCESolver
        self._keywords = given(flags, [*_OPTIONS, "seed"])
        if self.name.startswith("classic"):
            self._kind = ClassicEFCESolver
            self._keywords["sampled"] = self.name == "classic"
            self.starts_uniform = self.name == "classic-mixed"
        elif self.name != "default":
            self._keywords["regret_matching"] = self.name

    def new_solver(self, tree: GameTree) -> EFCESolver:
        """A solver of this variant that has played nothing."""
        return self._kind(tree, **self._keywords)

    def difference(self, solver: EFCESolver) -> str | None:
        """How `solver` was made otherwise, as in "with --variant=plus"; None if it was not."""
        if _name_of(solver) != self.name:
            return f"with --variant={_name_of(solver)}"
        found = solver.options
        wanted = self._kind(game_from_arrays([0]), **self._keywords).options  # Any game will do.
        for name in _OPTIONS:
            if getattr(found, name) != getattr(wanted, name):
                return f"with --{name}={getattr(found, name)}"
        if found.seed != wanted.seed:
            return "without --seed" if found.seed is None else f"with --seed={found.seed}"
        # Without --seed, the classic solver drew its key at random, so any key will do.
        if "seed" in self._keywords and found.sampling_key != wanted.sampling_key:
            return "with another --seed"
        return None


def _name_of(solver: EFCESolver) -> str:
    options = solver.options
    if isinstance(solver, ClassicEFCESolver):
        return "classic" if options.sampling_key >= 0 else "classic-mixed"
    return "default" if options.regret_matching == REGRET_MATCHING else options.regret_matching
