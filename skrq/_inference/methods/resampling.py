"""Resampling that solves the whole problem again, each time from the original fit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._solver import Dense, Guess, Solver, refit
from ..._utils.typing import ArrayLike, Floats, Ints
from ..core.dependence import Dependence
from ..core.sample import Sample

# A row that a resample leaves out keeps this share of its weight. That decides nothing,
# unless the resample has lost a rare column, which is then fitted to its original rows.
LEFT_OUT = 1e-7

Draw = Callable[[np.random.Generator], Floats]


@dataclass(frozen=True)
class _Source:
    """What a worker needs. ``counts`` are frequency weights of independent rows."""

    solver: Solver
    levels: Floats
    guess: Guess
    counts: Ints | None
    dependence: Dependence | None


def whole_counts(sample: Sample) -> Ints | None:
    """Return frequency weights as integers, and None for other weights."""
    if sample.given_weight is None or not sample.is_frequency:
        return None
    if (sample.given_weight % 1).any():
        raise ValueError(
            "Resampling needs frequency weights to be whole numbers. "
            "Use weight_type='sampling', or method='robust'."
        )
    return sample.given_weight.astype(np.int64)


def _source(sample: Sample, levels: Floats, beta: Floats, dependence: Dependence | None) -> _Source:
    units = sample.n if dependence is None else np.sqrt(sample.n * dependence.count)
    guess = Guess(beta, levels * (1 - levels) * len(sample.y) / units)
    counts = whole_counts(sample) if dependence is None else None
    solver = sample.dense if isinstance(sample.solver, Dense) else sample.solver
    return _Source(solver, levels, guess, counts, dependence)


def factors(
    is_smooth: bool,
    n: int,
    counts: Ints | None,
    dependence: Dependence | None,
    rng: np.random.Generator,
) -> Floats:
    """Draw a positive factor for the weight of each of n rows: by resampling, unless smoothly."""
    drawn: ArrayLike
    if dependence:
        drawn = dependence.reweighted(rng) if is_smooth else dependence.resampled(rng)
    elif counts is not None:
        total = counts.sum()
        drawn = rng.standard_gamma(counts) if is_smooth else rng.multinomial(total, counts / total)
        drawn = drawn / counts
    elif is_smooth:
        drawn = rng.standard_exponential(n)
    else:
        drawn = np.bincount(rng.integers(n, size=n), minlength=n) * 1.0
    return np.maximum(drawn, LEFT_OUT)


def _draw_weights(is_smooth: bool, source: _Source, rng: np.random.Generator) -> Floats:
    drawn = factors(is_smooth, source.solver.design.n, source.counts, source.dependence, rng)
    return refit(source.solver.reweighted(drawn), source.levels, source.guess)


def _draw_pivotal(solver: Dense, source: _Source, rng: np.random.Generator) -> Floats:
    levels, design = source.levels, solver.design
    fits = np.empty_like(source.guess.beta)
    # Each row is below a level with that probability, and then below every higher one.
    uniform = rng.random(design.n) if source.counts is None else None
    below, previous = np.zeros(design.n), 0.0
    for j in np.argsort(levels):
        if uniform is not None:
            share = (uniform < levels[j]) * 1.0
        elif source.counts is not None:
            rest = (source.counts - below).astype(np.int64)
            below += rng.binomial(rest, (levels[j] - previous) / (1 - previous))
            share, previous = below / source.counts, levels[j]
        # If a rare column's rows all fall on one side, any coefficient far enough out solves
        # the equation. Shrinking the target a little picks the nearest.
        shift = design.score((share - levels[j]) * (1 - LEFT_OUT))
        guess = Guess(source.guess.beta[j : j + 1], source.guess.spread[j : j + 1])
        vertex = solver.shifted(levels[j], guess, shift)
        fits[j] = np.nan if vertex is None else vertex.beta
    return fits


def pairs(sample: Sample, levels: Floats, beta: Floats, dependence: Dependence | None) -> Draw:
    """Resample rows, or whole clusters or blocks of time, with replacement."""
    return partial(_draw_weights, False, _source(sample, levels, beta, dependence))


def weighted(sample: Sample, levels: Floats, beta: Floats, dependence: Dependence | None) -> Draw:
    """Give rows, or whole clusters or blocks of time, independent exponential weights."""
    return partial(_draw_weights, True, _source(sample, levels, beta, dependence))


def pivotal(sample: Sample, levels: Floats, beta: Floats, dependence: Dependence | None) -> Draw:
    """Parzen, Wei and Ying (1994): equate the score to a draw from its law at the truth."""
    return partial(_draw_pivotal, sample.dense, _source(sample, levels, beta, dependence))
