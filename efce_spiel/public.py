"""The public interface. Import these names from `efce_spiel`."""

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.certificates.certificate import Certificate, TeamCertificate, verify
from efce_spiel.certificates.efg_file import save_game
from efce_spiel.equilibrium.device import CorrelationDevice, evaluate
from efce_spiel.equilibrium.measuring.report import Report
from efce_spiel.equilibrium.measuring.scales import payoff_scales
from efce_spiel.equilibrium.mediating.mediated_game import mediated_game
from efce_spiel.equilibrium.mediating.mediator import Mediator
from efce_spiel.equilibrium.outcomes import Outcome
from efce_spiel.equilibrium.play_record import PlayRecord
from efce_spiel.equilibrium.result import Result
from efce_spiel.errors import (
    ClusterError,
    EFCESpielError,
    FileFormatError,
    GameTooLargeError,
    ImperfectRecallError,
    InvalidInputError,
    StorageError,
    UnsupportedGameError,
)
from efce_spiel.games.checking.hidden_information import HiddenInformationWarning
from efce_spiel.games.sources.arrays import game_from_arrays
from efce_spiel.games.sources.loading import load_game
from efce_spiel.games.sources.rules import Play, game_from_function
from efce_spiel.learning.minimizer import TriggerRegretMinimizer
from efce_spiel.numerics.compiled import on_first_compile
from efce_spiel.search.finding import find_efce
from efce_spiel.search.optimum import AboveBoundWarning, Optimum, optimal_efce
from efce_spiel.search.region import PayoffRegion, reachable_payoffs
from efce_spiel.search.teams.equilibrium import TeamEquilibrium, team_equilibrium
from efce_spiel.solver.solver import ClassicEFCESolver, EFCESolver

__all__ = [
    "AboveBoundWarning",
    "Certificate",
    "ClassicEFCESolver",
    "ClusterError",
    "CorrelationDevice",
    "EFCESolver",
    "EFCESpielError",
    "FileFormatError",
    "GameTooLargeError",
    "GameTree",
    "HiddenInformationWarning",
    "ImperfectRecallError",
    "InvalidInputError",
    "Mediator",
    "Optimum",
    "Outcome",
    "PayoffRegion",
    "Play",
    "PlayRecord",
    "Report",
    "Result",
    "StorageError",
    "TeamCertificate",
    "TeamEquilibrium",
    "TriggerRegretMinimizer",
    "UnsupportedGameError",
    "evaluate",
    "find_efce",
    "game_from_arrays",
    "game_from_function",
    "load_game",
    "mediated_game",
    "on_first_compile",
    "optimal_efce",
    "payoff_scales",
    "reachable_payoffs",
    "save_game",
    "team_equilibrium",
    "verify",
]
