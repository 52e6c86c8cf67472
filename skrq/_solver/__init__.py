"""The exact solver. It takes arrays, and is the only part of the package that is compiled."""

from .design import Design, prepare
from .driver import Guess, Vertex, solve, solve_pulled

__all__ = ["Design", "Guess", "Vertex", "prepare", "solve", "solve_pulled"]
