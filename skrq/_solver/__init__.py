"""The exact solvers. They take arrays, and are the only part of the package that is compiled."""

from .choice import Problem, for_solver, pose, solve
from .dense.design import Design
from .dense.driver import Guess, Vertex, solve_shifted
from .dense.preparation import prepare
from .dense.rows import WEIGHT
from .inequalities import Inequalities
from .lasso.design import LassoDesign, prepare_lasso
from .lasso.driver import largest_alpha, solve_path
from .partitioned.survey import PartitionedDesign, Rows, survey
from .penalty import NO_PENALTY, Penalty
from .sparse.design import SparseDesign

__all__ = [
    "NO_PENALTY",
    "WEIGHT",
    "Design",
    "Guess",
    "Inequalities",
    "LassoDesign",
    "PartitionedDesign",
    "Penalty",
    "Problem",
    "Rows",
    "SparseDesign",
    "Vertex",
    "for_solver",
    "largest_alpha",
    "pose",
    "prepare",
    "prepare_lasso",
    "solve",
    "solve_path",
    "solve_shifted",
    "survey",
]
