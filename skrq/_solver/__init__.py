"""The exact solvers. They take arrays, and are the only part of the package that is compiled."""

from .active_set.design import LassoDesign, prepare_lasso
from .active_set.driver import largest_alpha, solve_path
from .choice import Problem, for_solver, pose, solve
from .dense.design import Design
from .dense.driver import Guess, Vertex, solve_shifted
from .dense.preparation import prepare
from .dense.rows import WEIGHT
from .inequalities import Inequalities
from .interior.design import SparseDesign
from .partitioned.survey import PartitionedDesign, Rows, survey
from .penalty import NO_PENALTY, Penalty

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
