"""The exact solvers. They take arrays, and are the only part of the package that is compiled."""

from .choice import Problem, for_solver, pose, solve
from .dense.design import Design
from .dense.driver import Guess, Vertex, solve_shifted
from .dense.preparation import prepare
from .dense.rows import WEIGHT
from .jit import announcing_compilation
from .partitioned.survey import PartitionedDesign, Rows, survey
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
    "solve_shifted",
    "survey",
]
