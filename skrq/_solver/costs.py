"""Rough costs of one level in a grid, in nanoseconds, by which a solver is chosen.

They were fitted to the tables of ``benchmarks/speed/one_hot.py``, and only their ratios matter. The
designs have n rows, k columns and ``filled`` non-zeros a row.
"""

import math


def dense_cost(n: int, k: int) -> float:
    """Some k pivots that each read √(nk) full rows, and a share of a pass over all of them."""
    return 2.2 * k * k * math.sqrt(n * k) + 0.5 * n * k


def simplex_cost(n: int, k: int, filled: float) -> float:
    """The same pivots on sparse rows, each updating the inverse; a few passes; and Python."""
    return k * (math.sqrt(n * k) * (10 + filled) + 0.7 * k * k) + n * (40 + 8 * filled) + 4e6


def interior_cost(n: int, filled: float) -> float:
    """Some twenty steps, each of which reads every row and the products of its non-zeros.

    They count double, since on a flat optimum they end at no vertex.
    """
    return 2 * (n * (1100 + 25 * filled**2) + 3e6)
