"""One level by the Frisch-Newton interior point method (Portnoy and Koenker 1997).

The residual is r = u - v with u, v ≥ 0. The dual gives each row a score d between ``low`` and
``high``, with Z'd = 0, and the slacks s = high - d and t = d - low. Every such d bounds the loss
from below by d'r, and that bound is the certificate. The steps are Mehrotra's (1992).
"""

from dataclasses import dataclass

import numpy as np

from ..._typing import Floats, Mask
from ..rows import EPSILON
from .design import SparseDesign
from .normal import Factor

MAX_STEPS = 300
GAP = 1e-11  # of the loss, or of what it would be without outliers
IMBALANCE = 1e-9  # of Z'd, beside the sizes of its terms
CAUTION = 0.9995  # of the step to the boundary


@dataclass
class _Iterate:
    """``primal`` has the lines u and v, and ``slack`` the lines s and t."""

    point: Floats
    primal: Floats
    slack: Floats


@dataclass(frozen=True)
class _Level:
    design: SparseDesign
    low: Floats
    high: Floats

    def residuals(self, point: Floats) -> Floats:
        return self.design.y - self.design.blocks.matrix @ point

    def scores(self, slack: Floats) -> Floats:
        return np.where(slack[0] < slack[1], self.high - slack[0], self.low + slack[1])

    def tolerance(self, residual: Floats) -> float:
        """Return the gap that counts as closed. Outliers in y do not loosen it."""
        moderate = np.clip(residual, -1.0, 1.0)
        return GAP * float(np.maximum(self.high * moderate, self.low * moderate).sum())


_SIGNS = np.array([[-1.0], [1.0]])


def _longest(values: Floats, change: Floats) -> float:
    return min(1.0, CAUTION / max(-(change / values).min(), 1e-300))


def _step(level: _Level, at: _Iterate) -> Factor:
    """Take a predictor and a corrector step, which share one factorisation."""
    blocks, primal, slack = level.design.blocks, at.primal, at.slack
    ratio = primal / slack
    weight = 1 / (ratio[0] + ratio[1])
    factor, residual, score = blocks.factor(weight), level.residuals(at.point), level.scores(slack)

    def direction(target: Floats | None) -> tuple[Floats, Floats, Floats]:
        """Aim at the products u s and v t, which are given over s and t."""
        wanted = residual if target is None else residual - target[0] + target[1]
        move = factor.solve(blocks.transposed @ (weight * wanted + score))
        slack_move = _SIGNS * (weight * (wanted - blocks.matrix @ move))
        primal_move = -primal - ratio * slack_move
        return move, primal_move if target is None else primal_move + target, slack_move

    _, primal_move, slack_move = direction(None)
    ahead, aside = _longest(primal, primal_move), _longest(slack, slack_move)
    gap = np.vdot(primal, slack)
    shrinkage = np.vdot(primal + ahead * primal_move, slack + aside * slack_move) / gap
    mean = shrinkage**3 * gap / (2 * level.design.weight.sum())
    target = mean * level.design.weight - ahead * aside * primal_move * slack_move
    move, primal_move, slack_move = direction(target / slack)
    ahead, aside = _longest(primal, primal_move), _longest(slack, slack_move)
    at.point += ahead * move
    primal += ahead * primal_move
    slack += aside * slack_move
    return factor


def _start(level: _Level, point: Floats) -> _Iterate:
    residual, width = level.residuals(point), level.high - level.low
    margin = np.abs(residual).clip(max=1e3).mean() + 1e-6
    primal = np.maximum([residual, -residual], 0) + margin
    return _Iterate(point.copy(), primal, width * primal[::-1] / (primal[0] + primal[1]))


def _rounded(level: _Level, at: _Iterate) -> tuple[Floats, Mask]:
    """Return the point moved exactly onto the rows that it approaches, and which those are."""
    design, blocks = level.design, level.design.blocks
    weight = 1 / (at.primal / at.slack).sum(axis=0)
    on_fit, point = weight > 10 * design.weight, at.point.copy()
    weight = np.where(on_fit, np.minimum(weight, 1e6), 1e-6 * np.minimum(weight, 1))
    factor = blocks.factor(weight)
    for _ in range(3):
        point += factor.solve(blocks.transposed @ (weight * on_fit * level.residuals(point)))

    # A group with no row on the fit is flat there. The tie rule lowers it to its next row.
    if covered := blocks.starts[-1]:
        firsts, sign = blocks.starts[:-1], np.where(blocks.members @ design.weight < 0, -1, 1)
        steps = (level.residuals(point)[:covered] / blocks.own[:covered]) * sign.repeat(
            np.diff(blocks.starts)
        )
        nearest = np.maximum.reduceat(np.where(steps < 0, steps, -np.inf), firsts)
        is_flat = ~np.logical_or.reduceat(on_fit[:covered], firsts) & np.isfinite(nearest)
        point[: blocks.n_groups][is_flat] += (sign * nearest)[is_flat]
        on_fit[:covered] |= steps == np.where(is_flat, nearest, np.nan).repeat(
            np.diff(blocks.starts)
        )
    return point, on_fit


def _is_certified(level: _Level, point: Floats, slack: Floats) -> bool:
    design, residual = level.design, level.residuals(point)
    sizes = abs(design.blocks.matrix)
    rounding = 16 * EPSILON * (np.abs(design.y) + sizes @ np.abs(point) + 1)
    excess = np.maximum(np.abs(residual) - rounding, 0) @ np.where(residual > 0, *slack)
    imbalance = np.abs(design.blocks.transposed @ level.scores(slack))
    is_balanced = (imbalance <= IMBALANCE * (sizes.T @ design.weight)).all()
    return bool(is_balanced and excess <= 10 * level.tolerance(residual))


def solve_level(design: SparseDesign, tau: float, start: Floats) -> tuple[Floats, Mask] | None:
    """Return a certified optimum and the rows that it passes through, or None if there is none."""
    high = design.weight * np.where(design.is_data, tau, 1.0)
    level = _Level(design, design.weight * np.where(design.is_data, tau - 1, -1.0), high)
    at, floor, failures = _start(level, start), EPSILON * design.weight.sum() / 16, 0
    for _ in range(MAX_STEPS):
        _step(level, at)
        gap = np.vdot(at.primal, at.slack)
        if not gap < np.inf:
            break
        if (
            gap > GAP * design.weight.sum()
            or gap > level.tolerance(at.primal[0] - at.primal[1]) + floor
        ):
            continue
        point, on_fit = _rounded(level, at)
        if _is_certified(level, point, at.slack):
            return point, on_fit
        # A row within the gap of the fit may have been taken to be on it. More steps will tell.
        if (failures := failures + 1) >= 3 and _is_certified(level, at.point, at.slack):
            return at.point, on_fit
    return None
