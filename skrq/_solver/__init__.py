"""The exact solver. It takes arrays, and is the only part of the package that is compiled."""

from .design import Design, prepare
from .driver import Guess, Vertex, solve, solve_pulled
from .rows import WEIGHT

__all__ = ["WEIGHT", "Design", "Guess", "Vertex", "prepare", "solve", "solve_pulled"]
