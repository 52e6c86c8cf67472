"""The pinball loss, and integrals over τ of quantile functions: the CRPS and a tail's mean."""

import numpy as np

from .._utils.typing import Floats
from .interpolation import level_at, share_of

# Gauss and Legendre's rule on (0, 1): exact in a linear cell, and good to 1e-9 in a tail's.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2

Span = tuple[Floats, Floats]


def pinball(errors: Floats, level: Floats | float) -> Floats:
    """Return the loss of each of the ``errors``, which are y less its predicted quantile."""
    return errors * (level - (errors < 0))


def _end_weights(cell: Span, part: Span, power: Floats) -> Floats:
    """Integrate the shares of a cell's two ends over a ``part`` of it: plain, and then times τ."""
    width = (part[1] - part[0])[:, None]
    levels = part[0][:, None] + width * _NODES
    share = share_of(cell[0][:, None], cell[1][:, None], levels, power[:, None])
    whole, right = width[:, 0], (width * share) @ _WEIGHTS
    whole_moment, moment = whole * (part[0] + part[1]) / 2, (width * share * levels) @ _WEIGHTS
    return np.array([[whole - right, right], [whole_moment - moment, moment]])


def _cells(knots: Floats) -> Span:
    return np.append(0.0, knots), np.append(knots, 1.0)


def _by_knot(ends: Floats) -> Floats:
    """Total what the cells give each knot. Beyond the last knots the function is constant."""
    weights = ends[0, 1:] + ends[1, :-1]
    weights[0] += ends[0, 0]
    weights[-1] += ends[1, -1]
    return weights


def tail_rule(knots: Floats, level: float) -> Floats:
    """Return increasing levels and their weights, in the mean below a level under 0.5 or above."""
    span = (0.0, level) if level < 0.5 else (level, 1.0)
    edges = np.unique(np.clip(np.append(knots, span), *span))
    widths = np.diff(edges)[:, None]
    rule = edges[:-1, None] + widths * _NODES, widths * _WEIGHTS / (span[1] - span[0])
    return np.reshape(rule, (2, -1))


class Crps:
    """Integrates twice the pinball loss τ e + max(-e, 0) over τ, where e is y less the quantile."""

    def __init__(self, knots: Floats, powers: Floats) -> None:
        self.cells, self.powers = _cells(knots), powers
        self.ends, moments = _end_weights(self.cells, self.cells, powers)
        self.plain, self.moments = _by_knot(self.ends), _by_knot(moments)

    def __call__(self, quantiles: Floats, y: Floats) -> Floats:
        """Score each monotone row of ``quantiles``, which is overwritten."""
        excess, rows = np.subtract(quantiles, y[:, None], out=quantiles), np.arange(len(y))
        cell, total = (excess > 0).argmax(axis=1), -(excess @ self.moments)
        rows, cell = rows[cell > 0], cell[cell > 0]
        first, last = excess[rows, cell - 1], excess[rows, cell]
        total += np.maximum(excess, 0.0, out=excess) @ self.plain
        # The sum above treats max(-e, 0) as interpolated, which is wrong in the cell where e
        # crosses.
        (low, high), power = (edge[cell] for edge in self.cells), self.powers[cell]
        crossing = level_at(low, high, first / (first - last), power)
        left = (high - crossing) ** 2 / (high - low) / 2
        right = high - crossing - left
        if len(bent := np.flatnonzero(power != 1)):
            part = crossing[bent], high[bent]
            left[bent], right[bent] = _end_weights((low[bent], high[bent]), part, power[bent])[0]
        total[rows] += first * left + last * (right - self.ends[1, cell])
        return 2 * total
