"""Steps of the Frisch-Newton interior point method (Portnoy and Koenker 1997; Mehrotra 1992).

The residual is r = u - v with u, v ≥ 0. The dual gives each row a score d between ``low`` and
``high``, which balances any fixed score, and the slacks s = high - d and t = d - low. The method
drives the gap u's + v't to zero.

A step factorises Z'WZ once, and solves with it twice: it predicts, and then corrects. These are
its loops over the rows, which are the same whether Z is sparse or dense. They work on an
*iterate*, which has a column for each row and the lines named below.
"""

import numpy as np

from ..._utils.typing import Floats
from ..jit import leaf

U, V, S, T, LOW, HIGH, SIZE, RESIDUAL, W, FORCE, AIM_U, AIM_V, MOVE_U, MOVE_V, MOVE_D = range(15)

CAUTION = 0.9995  # of the step to the boundary


def begin(
    residual: Floats, low: Floats, high: Floats, margin: float, size: Floats | None = None
) -> Floats:
    """Return an iterate near these residuals, as if they were uncertain by ``margin``.

    A row's share of the gap is kept in proportion to its ``size``, which is ``high - low`` unless
    ``high`` is a price that is not expected to be paid.
    """
    at = np.zeros((MOVE_D + 1, len(residual)))
    at[LOW], at[HIGH], at[RESIDUAL] = low, high, residual
    at[SIZE] = high - low if size is None else size
    at[U], at[V] = np.maximum(residual, 0) + margin, np.maximum(-residual, 0) + margin
    at[S : T + 1] = at[[V, U]] * (at[SIZE] / (at[U] + at[V]))
    if size is not None:
        products = at[U] * at[S]
        at[S] += high - low - size
        at[U] = products / at[S]
    at[W] = 1 / (at[U] / at[S] + at[V] / at[T])
    return at


def scores(at: Floats) -> Floats:
    """Return d, from whichever of its bounds is the nearer."""
    return np.where(at[S] < at[T], at[HIGH] - at[S], at[LOW] + at[T])


@leaf
def push(at: Floats) -> None:
    """Set ``FORCE``, whose product with Z' is the right side of the normal equations."""
    for i in range(at.shape[1]):
        score = at[HIGH, i] - at[S, i] if at[S, i] < at[T, i] else at[LOW, i] + at[T, i]
        at[FORCE, i] = at[W, i] * (at[RESIDUAL, i] - at[AIM_U, i] + at[AIM_V, i]) + score


@leaf
def respond(at: Floats, image: Floats) -> tuple[float, float]:
    """Set the moves that go with a move of the fitted values. Return how far u, v and d can go."""
    ahead = aside = CAUTION
    for i in range(at.shape[1]):
        change = at[W, i] * (at[RESIDUAL, i] - at[AIM_U, i] + at[AIM_V, i] - image[i])
        over, under = change / at[S, i], change / at[T, i]
        up, down = at[AIM_U, i] + at[U, i] * (over - 1.0), at[AIM_V, i] - at[V, i] * (under + 1.0)
        at[MOVE_U, i], at[MOVE_V, i], at[MOVE_D, i] = up, down, change
        ahead = max(ahead, max(-up / at[U, i], -down / at[V, i]))
        aside = max(aside, max(over, -under))
    return CAUTION / ahead, CAUTION / aside


@leaf
def correct(at: Floats, image: Floats) -> None:
    """Aim the second solve by how far the first, which moved the fitted values so, could get."""
    ahead, aside = respond(at, image)
    gap = reached = width = 0.0
    for i in range(at.shape[1]):
        change = aside * at[MOVE_D, i]
        gap += at[U, i] * at[S, i] + at[V, i] * at[T, i]
        reached += (at[U, i] + ahead * at[MOVE_U, i]) * (at[S, i] - change)
        reached += (at[V, i] + ahead * at[MOVE_V, i]) * (at[T, i] + change)
        width += at[SIZE, i]
    share = reached / gap
    mean = share * share * reached / (2.0 * width)
    for i in range(at.shape[1]):
        centre, change = mean * at[SIZE, i], ahead * aside * at[MOVE_D, i]
        at[AIM_U, i] = (centre + at[MOVE_U, i] * change) / at[S, i]
        at[AIM_V, i] = (centre - at[MOVE_V, i] * change) / at[T, i]
    push(at)


@leaf
def take_step(at: Floats, image: Floats) -> tuple[float, float]:
    """Follow the second solve. Return the share of its move that was taken, and the new gap."""
    ahead, aside = respond(at, image)
    gap = 0.0
    for i in range(at.shape[1]):
        u, v = at[U, i] + ahead * at[MOVE_U, i], at[V, i] + ahead * at[MOVE_V, i]
        s, t = at[S, i] - aside * at[MOVE_D, i], at[T, i] + aside * at[MOVE_D, i]
        at[U, i], at[V, i], at[S, i], at[T, i], at[W, i] = u, v, s, t, 1.0 / (u / s + v / t)
        at[AIM_U, i] = at[AIM_V, i] = 0.0
        at[RESIDUAL, i] -= ahead * image[i]
        gap += u * s + v * t
    return ahead, gap
