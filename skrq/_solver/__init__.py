"""The exact solver. It takes arrays, and is the only part of the package that is compiled."""

from .design import Design
from .driver import Guess, Vertex, solve, solve_pulled
from .preparation import prepare
from .rows import WEIGHT

__all__ = ["WEIGHT", "Design", "Guess", "Vertex", "prepare", "solve", "solve_pulled"]
