"""Multi-area economic dispatch on MPI ranks that keep their costs to themselves."""

from .agents.penalty import PenaltyRule, Step
from .api import reference, solve
from .grid.case import Area, Branch, Case, Network, Storage, Tie, Unit
from .grid.errors import InfeasibleError, InputError, SolverError, TielineError
from .grid.generate import generate_case
from .grid.load import bundled_cases, load_case, write_case
from .grid.split import SplitCase, split_case
from .messaging.links import LinkModel
from .runtime.job import Progress, TielineWarning
from .runtime.output import write_result
from .runtime.result import Result, load_result
from .runtime.settings import Settings

__version__ = "0.1.0"

__all__ = [
    "Area",
    "Branch",
    "Case",
    "InfeasibleError",
    "InputError",
    "LinkModel",
    "Network",
    "PenaltyRule",
    "Progress",
    "Result",
    "Settings",
    "SolverError",
    "SplitCase",
    "Step",
    "Storage",
    "Tie",
    "TielineError",
    "TielineWarning",
    "Unit",
    "bundled_cases",
    "generate_case",
    "load_case",
    "load_result",
    "reference",
    "solve",
    "split_case",
    "write_case",
    "write_result",
]
