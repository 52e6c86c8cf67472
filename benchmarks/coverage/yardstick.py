"""The default interval's coverage and width, on populations that nobody chose.

    python -m benchmarks.coverage.yardstick [held-out tuning bootstrap tails]

A cell is one slope, level and sample size of one population. An interval is quiet if it has no
caution, and a cell if most of its intervals are. The needed standard error is the 95th percentile
of the estimates' absolute error, over 1.96.
"""

import warnings
from functools import partial

import numpy as np
from scipy import stats

from benchmarks.support.common import print_table, run_parts, simulate
from benchmarks.support.unchosen import LEVELS, SIZES, populations
from skrq import QuantileProcessRegressor

QUIET, TAIL, OTHER = range(3)
warnings.simplefilter("ignore", RuntimeWarning)  # A cell may have no defined interval.


def own_rows(X):
    """Return the effective number of rows behind each slope."""
    shares = np.linalg.pinv(np.c_[np.ones(len(X)), X - X.mean(axis=0)])[1:] ** 2
    return np.exp(stats.entropy(shares + 1e-300, axis=1))


def trial(X, y, truth, levels, n, methods, rng):
    """Return the error, the own rows beyond, the default's caution, and each standard error."""
    rows = rng.integers(len(y), size=n)
    model = QuantileProcessRegressor(grid_level=None).fit(X[rows], y[rows])
    options = {"quantiles": levels, "features": range(1, X.shape[1] + 1), "n_resamples": 100}
    tables = [model.summary(method=method, random_state=rng, **options) for method in methods]
    text = tables[0].caution.astype(str)
    kind = np.where(text == "", QUIET, np.where(np.char.find(text, "beyond") >= 0, TAIL, OTHER))
    error = np.abs(tables[0].estimate - truth[:, 1:])
    return [
        error,
        np.minimum(levels, 1 - levels)[:, None] * own_rows(X[rows]),
        kind,
        *(table.std_error for table in tables),
    ]


def study(half, methods, count, chosen=slice(None)):
    """Return arrays over samples and cells, and for each cell its name and if y is continuous."""
    found, names, is_continuous, levels = [], [], [], np.array(LEVELS)[chosen]
    for name, X, y, truth in populations(half):
        for n in SIZES:
            draw = partial(trial, X, y, truth[chosen], levels, n, methods)
            results = simulate(draw, count, name, n)
            found.append(results.reshape(*results.shape[:2], -1))
            names += [f"{name}, {n} rows, level {t}" for t in levels for _ in X.T]
            largest_atom = np.unique(y, return_counts=True)[1].max() / len(y)
            is_continuous += [largest_atom < 0.01] * found[-1].shape[2]
    return np.dstack(found).swapaxes(0, 1), np.array(names), np.array(is_continuous)


def report(half, methods=("robust", "nid")):
    (error, own, kind, *each), names, is_continuous = study(half, methods, 200)
    is_quiet, needed = kind == QUIET, np.quantile(error, 0.95, axis=0) / 1.96
    cells, rows = is_quiet.mean(axis=0) > 0.5, []
    for method, std_error in zip(methods, each, strict=True):
        silent = np.mean(is_quiet & ~(error <= 1.96 * std_error), axis=0)
        coverage = 1 - silent[cells] / is_quiet.mean(axis=0)[cells]
        ratio = np.where(is_quiet, std_error / needed, np.nan)
        width = np.nanmedian(ratio[:, cells], axis=0)
        rows.append(
            [
                f'`"{method}"`',
                f"{coverage.mean():.1%}",
                f"{np.abs(coverage - 0.95).mean():.3f}",
                f"{np.sum(silent > 0.12)} of {len(silent)}",
                f"{silent.max():.0%} ({names[silent.argmax()]})",
                f"{np.median(width):.2f}",
                f"{np.sum(width > 2)} of {len(width)}",
                f"{np.sum(ratio > 2) / is_quiet.sum():.1%}",
            ]
        )
    header = ["method", "coverage", "mean error", "cells with over 12% silent misses", "worst"]
    print_table([*header, "width", "cells over twice", "errors over twice"], rows)
    share = np.mean(~is_quiet[(own >= 20) & is_continuous])
    print(f"Cautions with a continuous response and 20 own rows beyond the level: {share:.1%}\n")


def held_out():
    report("held out")


def tuning():
    report("tuning")


def beside(methods, classes, count, levels):
    """Print the coverage of each method in each class of intervals, and its relative width."""
    (error, own, kind, *each), _, _ = study("held out", methods, count, levels)
    rows = []
    for title, choose in classes.items():
        chosen = choose(kind, own) & (np.min(each, axis=0) > 0)
        shares = [np.mean(error[chosen] <= 1.96 * errors[chosen]) for errors in each]
        widths = [np.median(errors[chosen] / each[0][chosen]) for errors in each]
        cells = [f"{share:.1%} ({width:.2f})" for share, width in zip(shares, widths, strict=True)]
        rows.append([title, f"{chosen.sum():,}", *cells])
    print_table(["intervals", "their number", *(f'`"{method}"`' for method in methods)], rows)


def bootstrap():
    classes = {
        "quiet": lambda kind, own: kind == QUIET,
        "with a caution of ties or a gap": lambda kind, own: kind == OTHER,
    }
    beside(["robust", "xy"], classes, 12, slice(1, 5))


def tails():
    classes = {
        "quiet": lambda kind, own: kind == QUIET,
        "cautioned, 4 or more own rows beyond": lambda kind, own: (kind == TAIL) & (own >= 4),
        "cautioned, under 4": lambda kind, own: (kind == TAIL) & (own < 4),
    }
    beside(["robust", "xy", "pwy"], classes, 8, [0, 5, 6])


if __name__ == "__main__":
    run_parts(held_out, tuning, bootstrap, tails)
