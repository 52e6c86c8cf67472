"""Quantiles of y over populations of rows, and their joint law.

To first order, such a quantile errs by a weighted mean of x'Z*(τ), over the rows and levels at
which y takes that value, plus a term for which rows were drawn. Both are sums over rows, so every
row has an *influence*. Summed within clusters or blocks of time, those give the covariance.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..._inference.core.dependence import Clusters, Dependence, cell_codes, streamed_root
from ..._inference.core.geometry import short_root
from ..._inference.core.law import Law, norms
from ..._inference.core.sample import Sample
from ..._inference.core.targets import Targets
from ..._inference.methods import resampling
from ..._inference.methods.estimation import require_unpenalised, sandwich_law
from ..._inference.methods.table import Request
from ..._inference.results.cautions import FEW_ROWS, Caution, Review, few_units
from ..._process.interpolation import tail_powers
from ..._process.pooling import Pool, levels_at
from ..._process.process import Process
from ..._solver import Guess, refit
from ..._utils.blocks import design_blocks, design_rows, row_slices
from ..._utils.messages import held_warnings
from ..._utils.parallel import entropy, generator, replicate
from ..._utils.typing import Floats, Ints, Matrix
from ..fit.penalty import column_moments
from ..results.predictions import exact_fits
from ..view.fitted import Fitted

STEPS_OF_LEVEL = 32  # between which the error of the fits is taken to be straight
WIDEST_STEP = 1 / 64
# At a far level the sandwich's G can be nearly singular. A level's part in an error is held to what
# a correct model gives, times this and the rows beyond the level for each coefficient.
MOST_EXCESS = 2.0
DENSITY_ROWS = 50_000  # of the training data, which are enough for the sandwich's G
# A row is remote if its leverage is this many times that of all but 1% of the training rows.
REMOTE_ROW, REMOTE_SHARE = 1.5, 0.05


@dataclass(frozen=True, eq=False)
class Fit:
    """A model, and the increasing ``places`` of its training rows among all rows."""

    fitted: Fitted
    places: Ints
    request: Request

    @property
    def sample(self) -> Sample:
        return self.fitted.inference.sample

    @cached_property
    def process(self) -> Process:
        """The fitted one. A coarser grid than `WIDEST_STEP` would blur the population's tails."""
        process, sample = self.fitted.process, self.fitted.inference.whole
        if np.diff(process.grid, prepend=0).max() <= WIDEST_STEP:
            return process
        grid = np.union1d(process.grid, np.arange(WIDEST_STEP, 1, WIDEST_STEP))
        beta = exact_fits(self.fitted, grid)
        powers = tail_powers(grid, beta, sample.mean_row)
        return Process.joined(grid, beta, len(grid), process.intercept, powers)

    @cached_property
    def guess(self) -> Guess:
        knots = self.process.knots
        return Guess(self.sample.fit(knots), knots * (1 - knots))

    @cached_property
    def part(self) -> Sample:
        """The sample, or some of its rows if they are many. Those are fitted anew."""
        sample, n = self.sample, len(self.sample.y)
        if n <= 2 * DENSITY_ROWS:
            return sample
        # Rows of a rare column are kept, and every row's weight makes up for its chance.
        mean, deviation = column_moments(sample.X, None)
        scale = np.divide(1, deviation**2, out=np.zeros_like(mean), where=deviation > 0)
        blocks = design_blocks(sample.X, False, 0)
        sizes = 1 + np.concatenate([(rows - mean) ** 2 @ scale for _, rows in blocks])
        chance = np.minimum(DENSITY_ROWS / n * (1 + sizes / sizes.mean()) / 2, 1)
        rows = np.flatnonzero(generator(0, 9).random(n) < chance)
        part = {"X": sample.X[rows], "y": sample.y[rows], "offset": 0.0, "is_frequency": False}
        nowhere = np.zeros(1)  # a knot that no level matches, so that the fits there are not taken
        unfitted = Process(
            nowhere, sample.process.beta[:1], nowhere > 0, sample.intercept, np.ones(2)
        )
        return replace(
            sample, **part, given_weight=sample.weight[rows] / chance[rows], process=unfitted
        )

    @cached_property
    def law(self) -> Law:
        """The sandwich along the levels, as far out as enough rows lie beyond."""
        sample, levels = self.part, np.arange(1, STEPS_OF_LEVEL) / STEPS_OF_LEVEL
        levels = np.r_[levels[0] / 4, levels[0] / 2, levels, 1 - levels[0] / 2, 1 - levels[0] / 4]
        edge = min(max(FEW_ROWS, sample.rank) / sample.n, 0.25)
        levels = levels[np.minimum(levels, 1 - levels) >= edge]
        self.fitted.inference.require_free(levels)
        name = self.request.name if self.request.method.sandwich else "robust"
        return sandwich_law(sample, levels, Request(name), False, False)

    def free_rows(self, X: Matrix) -> Floats:
        return self.fitted.inference.free(Targets(design_rows(X, self.fitted.intercept))).matrix

    def loadings(self, weights: Floats, in_levels: Floats) -> Floats:
        """Turn ``(m, t, k)`` weights on the fits' errors into weights on the rows' scores.

        ``in_levels`` are the same weights, on errors that are counted in τ and not in y.
        """
        law, geometry = self.law, self.part.geometry
        found, plain = law.weights(weights), in_levels @ law.mixing @ geometry.bread @ geometry.meat
        variances = law.levels[:, None] * (1 - law.levels[:, None])
        most = MOST_EXCESS * variances**1.5 * self.part.n / self.part.rank * norms(plain)
        found *= (most / np.maximum(norms(found @ law.meat), most + 1e-300))[..., None]
        return found @ law.mixing.T * (self.part.n / self.sample.n)

    def influences(self, rows: Ints, loadings: Floats) -> Floats:
        sample, levels = self.sample, self.law.levels
        beta = self.law.beta if self.part is sample else sample.process.coefficients(levels)
        X, weight = design_rows(sample.X[rows], sample.intercept), sample.weight[rows]
        residuals = sample.y[rows, None] - X @ beta.T
        scores = (levels - (residuals < -1e-10 * self.part.y_scale)) * weight[:, None]
        if self.part is sample:  # as in the default sandwich, for rows that pull the fit to them
            excess = sample.geometry.leverage[rows, None] - sample.mean_leverage
            windows = 2 * sample.bandwidth.capped(levels, sample.n)
            scores *= np.sqrt(1 + np.clip(excess / windows, 0, 1))
        products = (scores[:, :, None] * X[:, None]).reshape(len(X), -1)
        return products @ loadings.swapaxes(1, 2).reshape(products.shape[1], -1)


@dataclass(frozen=True, eq=False)
class Population:
    """Checked rows X under a ``fit``, their positive weights, and their places among all rows."""

    fit: Fit
    X: Matrix
    weight: Floats
    places: Ints

    @cached_property
    def pool(self) -> Pool:
        atoms = self.fit.fitted.record.atoms
        return Pool(self.fit.process, self.X, self.weight / self.weight.sum(), atoms)

    @cached_property
    def mean_row(self) -> Floats:
        return self.fit.free_rows((self.X.T @ self.pool.shares)[None])[0]

    def in_y(self, values: Floats) -> Floats:
        response = self.fit.fitted.response_map
        return response.back(values) if response else values

    def linearised(self, levels: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Return the quantiles' two kinds of weights, for `Fit.loadings`, and their sparsities."""
        some, fit = self.pool.some, self.fit
        h = fit.sample.bandwidth.capped(levels, fit.sample.n)
        low, high = some.quantiles(np.r_[levels - h, levels + h]).reshape(2, -1)
        sparsity = (high - low) / (2 * h)
        step = sparsity * np.minimum(h, 0.5 / STEPS_OF_LEVEL)
        below, above, grid = some.levels(y - step), some.levels(y + step), fit.law.levels
        rows, weights = fit.free_rows(some.X), []
        for rise, at, own in zip((above - below).T, (above + below).T / 2, step, strict=True):
            place = np.interp(at, grid, np.arange(len(grid)))
            hats = np.maximum(1 - np.abs(place - np.arange(len(grid))[:, None]), 0) * some.shares
            scales = np.array([rise, 2 * own * (rise > 0)]) / max(rise @ some.shares, 1e-300)
            weights.append([hats * each @ rows for each in scales])
        stretch = (self.in_y(y + step) - self.in_y(y - step)) / np.maximum(2 * step, 1e-300)
        return np.stack(weights, axis=2) * stretch[:, None], sparsity * stretch

    def influences(self, rows: Ints, y: Floats, levels: Floats, sparsity: Floats) -> Floats:
        process = self.pool.process
        own = np.vstack([levels_at(process, x, y) for _, x in process.values(self.X[rows])])
        return (levels - own) * sparsity * self.pool.shares[rows, None]

    def remote_share(self, least: float) -> float:
        """Return the share of the rows that lie where the fit has no data, if that is many."""
        sample, some = self.fit.part, self.pool.some
        rows, geometry = self.fit.free_rows(some.X), sample.geometry
        is_far = geometry.leverage_at(rows) > REMOTE_ROW * np.quantile(geometry.leverage, 0.99)
        far, unknown = (float(some.shares @ each) for each in (is_far, ~sample.determines(rows)))
        far = max(far, least)
        return max(far * (far > REMOTE_SHARE), unknown * (unknown > REMOTE_SHARE / 10))


@dataclass(frozen=True)
class Study:
    """Populations whose rows are among n, of which the first may have a ``dependence``.

    ``counts`` are frequency weights: how many observations each of the n rows is.
    """

    populations: list[Population]
    levels: Floats  # of y
    dependence: Dependence | None
    counts: Floats

    @property
    def fits(self) -> list[Fit]:
        return list(dict.fromkeys(each.fit for each in self.populations))

    @cached_property
    def _found(self) -> list[tuple[Floats, Floats]]:
        """Each population's levels and quantiles, on the scale of its model."""
        own = [each.fit.fitted.mirrored(self.levels) for each in self.populations]
        return [(t, each.pool.quantiles(t)) for each, t in zip(self.populations, own, strict=True)]

    def values(self) -> Floats:
        pairs = zip(self.populations, self._found, strict=True)
        return np.column_stack([each.in_y(y) for each, (_, y) in pairs])

    @cached_property
    def _sources(self) -> list[tuple[slice, Ints, Callable[[Ints], Floats]]]:
        """The populations that some rows bear on, with those rows' places and influences.

        A fit's rows are scored once for all its populations, which lie side by side.
        """
        found: list[tuple[slice, Ints, Callable[[Ints], Floats]]] = []
        loadings = []
        for j, (each, (levels, y)) in enumerate(zip(self.populations, self._found, strict=True)):
            weights, sparsity = each.linearised(levels, y)
            loadings.append(each.fit.loadings(*weights))
            own = partial(each.influences, y=y, levels=levels, sparsity=sparsity)
            found.append((slice(j, j + 1), each.places, own))
        for fit in self.fits:
            served = [j for j, each in enumerate(self.populations) if each.fit is fit]
            span = slice(served[0], served[-1] + 1)
            joined = np.stack(loadings[span], axis=2)
            joined = joined.reshape(len(joined), -1, joined.shape[-1])
            found.append((span, fit.places, partial(fit.influences, loadings=joined)))
        return found

    def _influences(self, order: Ints) -> Iterator[tuple[Ints, Floats]]:
        """Yield these rows in blocks, with their influences as ``(rows, q × populations)``."""
        shape = len(self.levels), len(self.populations)
        width = max(fit.law.beta.size for fit in self.fits) // 2
        for block in row_slices(len(order), max(width, shape[0] * shape[1])):
            total = np.zeros((len(rows := order[block]), *shape))
            for span, places, find in self._sources:
                at = places.searchsorted(rows).clip(max=len(places) - 1)
                if (is_own := places[at] == rows).any():
                    total[is_own, :, span] += find(at[is_own]).reshape(is_own.sum(), shape[0], -1)
            yield rows, total.reshape(len(rows), -1)

    def _totals(self, codes: Ints) -> Iterator[Floats]:
        """Yield the influences' totals for each code from 0 on, as they are completed."""
        code, last = 0, np.zeros(1)
        for rows, values in self._influences(np.argsort(codes, kind="stable")):
            totals = Clusters(codes[rows] - code).sums(values)
            totals[0] += last
            code, last = codes[rows[-1]], totals[-1]
            yield totals[:-1]
        yield last[None]

    def _linear_root(self) -> Floats:
        size, done = len(self.levels) * len(self.populations), 0
        root: Floats = np.zeros((size, size))
        if self.dependence:
            codes = cell_codes(self.dependence)
            root, done = streamed_root(self.dependence, size, self._totals(codes)), len(codes)
        for rows, values in self._influences(np.arange(done, len(self.counts))):
            root = short_root(np.hstack([root, values.T / np.sqrt(self.counts[rows])]))
        return root

    def _replicate(self, is_smooth: bool, rng: np.random.Generator) -> Floats:
        """Weigh all rows anew, fit again, and pool again."""
        counts = self.counts.astype(np.int64) if (self.counts != 1).any() else None
        factors = resampling.factors(is_smooth, len(self.counts), counts, None, rng)
        if self.dependence:
            own = resampling.factors(is_smooth, 0, None, self.dependence, rng)
            factors[: len(own)] = own
        processes, values = {}, []
        for fit in self.fits:
            solver, problem = fit.sample.solver, fit.fitted.inference.constrained
            beta = refit(solver.reweighted(factors[fit.places]), fit.process.knots, fit.guess)
            processes[fit] = replace(fit.process, beta=problem.lift(beta) if problem else beta)
        for each, (levels, _) in zip(self.populations, self._found, strict=True):
            weight = each.weight * factors[each.places]
            pool = replace(each.pool, process=processes[each.fit], shares=weight / weight.sum())
            values.append(each.in_y(pool.quantiles(levels)))
        return np.column_stack(values).ravel()

    def root(self) -> Floats:
        """Return a ``(q, populations, any)`` root of the covariance of `values`."""
        fit = self.fits[0]
        request, sample = fit.request, fit.sample
        request.require(
            lambda method: method.has_errors and (method.can_focus or bool(method.sandwich)),
            "has no errors for a population's quantiles",
        )
        require_unpenalised(sample.penalty)
        if request.method.sandwich:
            root = self._linear_root()
        else:
            resampling.whole_counts(sample)
            draw, seed = (
                partial(self._replicate, request.name == "weighted"),
                entropy(request.random_state),
            )
            label = f"{request.name} resamples" * sample.verbose
            draws = replicate(draw, request.n_resamples, seed, sample.n_jobs, label)
            root = short_root((draws - draws.mean(axis=0)).T / np.sqrt(len(draws) - 1))
        return root.reshape(len(self.levels), len(self.populations), -1)

    def cautions(self, fit: Fit, matrix: Floats, names: list[str]) -> list[Caution]:
        """Review this fit's part in sums of the populations, as its quantile at their mean rows."""
        law, levels = fit.law, fit.fitted.mirrored(self.levels)
        ties = [law.ties[j] for j in np.abs(levels[:, None] - law.levels).argmin(axis=1)]
        means = [each.mean_row * (each.fit is fit) for each in self.populations]
        targets = Targets(matrix @ np.array(means), are_rows=True, labels=names)
        # Clusters are counted on all the rows, of which this fit may have only some.
        is_whole = fit.part is fit.sample and len(self.fits) == 1
        request = fit.request if is_whole else replace(fit.request, dependence=None)
        marked = np.ones((len(levels), len(names)), bool)
        with held_warnings():
            found = Review(fit.part, levels, targets, request)(ties, ~marked)
        return found + ([] if is_whole else list(few_units(self.dependence, marked)))
