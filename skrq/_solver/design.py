"""A regression problem in the solver's coordinates, and the way back to the user's."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from .._parallel import map_threads, serial_blas
from .._typing import Floats, Ints, Mask
from .columns import (
    factor_blocks,
    factor_gram,
    invert_upper,
    locate,
    row_lengths,
    shorten,
    triangle,
)
from .rows import EXTRA_FIELDS, JITTER, JITTER_SIZE, RESPONSE, WEIGHT

BLOCK_VALUES = 2**17

# Standardised values beyond this would overflow when squared. To the solver, a response
# so far out is only a side; the coefficients come from the original values.
FARTHEST = 1e100


@dataclass(frozen=True)
class Design:
    """The data, the solver's table of it, and the linear map between the two.

    Standardised columns are ``(x - centre) / scale``, the intercept's among them. ``factor``
    is R of the QR factorisation of those that are ``kept``, and z is their product with its
    inverse. An L1 penalty is two rows ±e_j for each slope, after the data, since
    ρ(b) + ρ(-b) = |b| at every level.
    """

    X: Floats
    y: Floats
    intercept: bool
    centre: Floats
    scale: Floats
    kept: Mask
    factor: Floats
    y_centre: float
    y_scale: float
    rows: Floats
    length: Floats
    tilts: Floats

    @property
    def n(self) -> int:
        return len(self.y)

    @property
    def rank(self) -> int:
        return len(self.factor)

    def whitened(self) -> Floats:
        """Return the ``(n, rank)`` whitened design Z."""
        return (self.rows[: self.rank, : self.n] * self.length[: self.n]).T

    def unwhitening(self) -> Floats:
        """Return the ``(k, rank)`` matrix A with X A = Z, the intercept's column included."""
        return self._uncentre(invert_upper(self.factor).T / self.scale[self.kept]).T

    def _uncentre(self, centred: Floats) -> Floats:
        beta = np.zeros((len(centred), len(self.kept)))
        beta[:, self.kept] = centred
        if self.intercept:
            beta[:, 0] -= beta @ self.centre
        return beta

    def to_points(self, beta: Floats) -> Floats:
        """Map ``(q, k)`` coefficients into the solver's coordinates."""
        centred = beta.copy()
        if self.intercept:
            centred[:, 0] += beta @ self.centre - self.y_centre
        return (centred * (self.scale / self.y_scale))[:, self.kept] @ self.factor.T

    def vertices(self, bases: Ints) -> Floats:
        """Return the ``(q, k)`` coefficients that fit each basis of the original data."""
        if len(bases) > 1 and bases.size * len(self.kept) > 2 * BLOCK_VALUES:
            return np.concatenate([self.vertices(half) for half in np.array_split(bases, 2)])
        bases = np.sort(bases, axis=1)
        first = int(self.intercept)
        observed = np.minimum(bases, self.n - 1)
        system = np.ones((*bases.shape, len(self.kept)))
        system[..., first:] = (self.X[observed] - self.centre[first:]) / self.scale[first:]
        target = self.y[observed] - self.y_centre
        level, slot = np.nonzero(bases >= self.n)  # penalty rows, which pin a slope
        column = first + (bases[level, slot] - self.n) // 2
        plus = self.n + 2 * (column - first)
        pinned = self.rows[RESPONSE, plus] * self.length[plus] * self.y_scale
        system[level, slot], target[level, slot] = 0.0, pinned
        system[level, slot, column] = 1.0
        # Rows of about equal size let partial pivoting choose well beside an outlier in X.
        size = np.ldexp(1.0, -(np.frexp(self.length[bases])[1] // 16 * 16).clip(0))
        system, target = system[..., self.kept] * size[..., None], target * size
        centred = np.linalg.solve(system, target[..., None])[..., 0] / self.scale[self.kept]
        centred[level, column] = pinned / self.scale[column]
        beta = self._uncentre(centred)
        beta[:, :first] += self.y_centre
        return beta + 0.0  # no negative zeros

    def pull(self, scores: Floats) -> Floats:
        """Return the sum of w z times each observation's score."""
        return self.rows[: self.rank, : self.n] @ (self.rows[WEIGHT, : self.n] * scores)

    def reweighted(self, factors: Floats) -> "Design":
        """Return this problem with each observation's weight multiplied by its factor."""
        rows = self.rows.copy()
        rows[WEIGHT, : self.n] *= factors
        return replace(self, rows=rows)

    def with_response(self, y: Floats, offset: Floats | None = None) -> "Design":
        """Return this problem with another response, of about the same scale.

        With an ``offset``, ``y`` is the residual from those coefficients, and the problem is
        the one for the correction to them.
        """
        centre = self.y_centre if offset is None else 0.0
        values = np.zeros(len(self.length))
        values[: self.n] = y - centre
        if offset is not None and len(values) > self.n:
            slopes = (offset * self.scale)[int(self.intercept) :]
            values[self.n :: 2], values[self.n + 1 :: 2] = -slopes, slopes
        rows = self.rows.copy()
        _store_response(rows, values / self.y_scale, self.length)
        return replace(self, y=y, y_centre=centre, rows=rows)


@cache
def _noise() -> Floats:
    return np.random.default_rng(0).uniform(0.01 * JITTER_SIZE, JITTER_SIZE, BLOCK_VALUES)


def _store_response(rows: Floats, y: Floats, length: Floats) -> None:
    response = np.divide(y, length, out=rows[RESPONSE])
    np.minimum(np.maximum(response, -FARTHEST, out=response), FARTHEST, out=response)
    noise = _noise()[: len(y)] if len(y) <= BLOCK_VALUES else np.resize(_noise(), len(y))
    np.multiply(np.abs(response) + 1.0, noise, out=rows[JITTER])


def prepare(
    X: Floats,
    y: Floats,
    weight: Floats | None = None,
    *,
    intercept: bool = True,
    penalty: float = 0.0,
    n_threads: int = 1,
) -> Design:
    """Prepare to minimise the weighted mean pinball loss plus ``penalty`` times the L1 norm.

    Weights are positive. Only blocks of rows are read, so no temporary is as large as X.
    """
    (n, p), first = X.shape, int(intercept)
    k = p + first
    centre, scale = np.zeros(k), np.ones(k)
    centre[first:], scale[first:] = locate(X, intercept)
    y_centre, y_scale = (float(value[0]) for value in locate(y[:, None], intercept))

    rows = np.empty((k + EXTRA_FIELDS, n + 2 * p * (penalty > 0)))
    length = np.empty(rows.shape[1])
    step = max(BLOCK_VALUES // k, 4 * k)
    blocks = [slice(start, min(start + step, n)) for start in range(0, n, step)]
    n_threads = n_threads if len(blocks) > 2 else 1

    def standardise(block: slice) -> tuple[Floats | float, Floats, Floats]:
        values = rows[:k, block]
        values[:first] = 1.0
        if block.start < n:
            values[first:] = X[block].T
            values[first:] -= centre[first:, None]
            values[first:] /= scale[first:, None]
        else:
            values[:] = np.repeat(np.eye(k)[:, first:], 2, axis=1) * np.tile([1.0, -1.0], p)
        short = shorten(values)
        data = values[:, : n - block.start] if block.start < n else rows[:k, :1]
        return short @ short.T if k <= rows.shape[1] else 0.0, data.min(axis=1), data.max(axis=1)

    with serial_blas(n * k * k), np.errstate(over="ignore"):
        parts = map_threads(standardise, blocks, n_threads)
        weight = None if weight is None else weight / weight.max()
        if penalty > 0:
            blocks.append(slice(n, rows.shape[1]))
            parts.append(standardise(blocks[-1]))
            share = np.ones(n) if weight is None else weight
            # Any weight above the data's largest possible pull holds a slope at zero.
            enough = np.array([2 * share @ np.abs(values) + 1 for values in rows[first:k, :n]])
            penalties = np.minimum(penalty * share.sum() / scale[first:], enough).repeat(2)
        grams, lows, highs = zip(*parts, strict=True)
        low, high = np.min(lows, axis=0), np.max(highs, axis=0)
        _check_range(np.maximum(high, -low)[first:])

        offset = centre / scale
        factor = factor_gram(np.asarray(sum(grams)), offset) if k <= rows.shape[1] else None
        kept = np.ones(k, dtype=bool)
        if factor is None:
            factor, kept = factor_blocks((rows[:k, block] for block in blocks), offset)
        if weight is not None and weight.min() < 1e-6 and kept.any():
            # A column that only light rows have would drown in the heavy rows' rounding.
            roots = np.ones(rows.shape[1])
            roots[:n] = np.sqrt(np.maximum(weight, 1e-14))
            weighted = (shorten(rows[:k, block])[kept] * roots[block] for block in blocks)
            factor = triangle(weighted, len(factor)) / np.sqrt(np.mean(roots**2))
        factor /= np.sqrt(rows.shape[1])
        rank, mixing = len(factor), invert_upper(factor).T
        table = rows[: rank + EXTRA_FIELDS]

        def whiten(block: slice) -> tuple[Floats, float]:
            z = mixing @ (rows[:k, block] if rank == k else rows[:k, block][kept])
            size = row_lengths(z)
            empty = size == 0  # a row of zeros adds a constant to the loss
            share = (1.0 if weight is None else weight[block]) if block.start < n else penalties
            np.multiply(size, share, out=table[WEIGHT, block])
            size[empty] = 1.0
            length[block] = size
            np.multiply(z, 1 / size, out=table[:rank, block])
            with np.errstate(over="ignore"):
                response = (y[block] - y_centre) / y_scale if block.start < n else 0 * size
                _store_response(table[:, block], response, size)
            mass = table[WEIGHT, block] * (block.start < n)
            return table[:rank, block] @ mass, mass.sum()

        totals, masses = zip(*map_threads(whiten, blocks, n_threads), strict=True)

    # Among equally good fits, take the limit from below in τ, which has the lowest mean
    # fitted value. Then take the lowest fixed combination of slopes, each times its column's
    # range. Neither depends on the order of rows or on whether repeats are given as weights.
    extent = high - low if intercept else np.maximum(high, -low)
    tilt = mixing @ (extent * np.exp(-np.sqrt(np.arange(k) + 2.0) / np.pi))[kept]
    tilts = np.stack([sum(totals) / (sum(masses) or 1.0), tilt / (np.linalg.norm(tilt) or 1.0)])
    return Design(
        X, y, intercept, centre, scale, kept, factor, y_centre, y_scale, table, length, tilts
    )


def _check_range(largest: Floats) -> None:
    if not largest.max(initial=0.0) < FARTHEST:
        raise ValueError(
            f"Column {np.argmin(largest < FARTHEST)} of X has a value over {FARTHEST:g} times its "
            "typical spread. If that marks missing data, drop the row; otherwise take logarithms."
        )
