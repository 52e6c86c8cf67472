"""The exact solvers. They take arrays, and are the only part of the package that is compiled."""

from .design import Design
from .driver import Guess, Vertex, solve_pulled
from .front import Problem, for_solver, pose, solve
from .jit import announcing_compilation
from .partitioned.survey import PartitionedDesign, Rows, survey
from .preparation import prepare
from .rows import WEIGHT
from .sparse.design import SparseDesign

__all__ = [
    "WEIGHT",
    "Design",
    "Guess",
    "PartitionedDesign",
    "Problem",
    "Rows",
    "SparseDesign",
    "Vertex",
    "announcing_compilation",
    "for_solver",
    "pose",
    "prepare",
    "solve",
    "solve_pulled",
    "survey",
]
