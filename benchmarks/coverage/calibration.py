"""Calibrated prediction intervals on public tables that nobody chose, and the speed of predicting.

    python -m benchmarks.coverage.calibration [held-out tuning peers speed]

Of 32 tables drawn by a seeded rule, the calibration's constants were chosen on every other one.
Each split trains on a few rows and tests on up to 1,000 others. The interval score is the width
plus 2 / alpha times any miss, relative to that of split conformal with 30% of the rows held out.
"""

import time
import warnings
from functools import partial

import numpy as np
from mapie.regression import CrossConformalizedQuantileRegressor
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import QuantileRegressor
from threadpoolctl import threadpool_limits

from benchmarks.support.common import (
    best_time,
    covers,
    dataset,
    drawn_tables,
    peak_bytes,
    print_table,
    run_parts,
    simulate,
)
from skrq import CalibratedQuantileRegressor, QuantileProcessRegressor
from skrq.metrics import crps_scorer

ALPHAS = np.array([0.2, 0.1, 0.05])


def calibrated(X, y, new, alphas):
    model = CalibratedQuantileRegressor(QuantileProcessRegressor()).fit(X, y)
    return [model.predict_interval(new, alpha) for alpha in alphas]


def plain(X, y, new, alphas):
    model = QuantileProcessRegressor().fit(X, y)
    return [model.predict_interval(new, alpha) for alpha in alphas]


def split_conformal(X, y, new, alphas):
    """Romano, Patterson and Candès (2019), around our own fit."""
    cut, results = int(0.7 * len(y)), []
    for alpha, ends in zip(
        alphas, plain(X[:cut], y[:cut], np.r_[X[cut:], new], alphas), strict=True
    ):
        held, rest = np.split(ends, [len(y) - cut])
        misses = np.sort(np.maximum(held[:, 0] - y[cut:], y[cut:] - held[:, 1]))
        margin = misses[min(int(np.ceil((1 - alpha) * (len(misses) + 1))), len(misses)) - 1]
        results.append(rest + np.array([-margin, margin]))
    return results


def mapie(X, y, new, alphas):
    models = (
        CrossConformalizedQuantileRegressor(QuantileRegressor(alpha=0), 1 - a, cv=10)
        for a in alphas
    )
    return [model.fit_conformalize(X, y).predict_interval(new)[1][..., 0] for model in models]


def boosting(X, y, new, alphas):
    def end(level):
        return HistGradientBoostingRegressor(loss="quantile", quantile=level).fit(X, y).predict(new)

    return [np.column_stack([end(alpha / 2), end(1 - alpha / 2)]) for alpha in alphas]


def trial(X, y, n, methods, alphas, rng):
    """For each method and alpha: coverage, that in the outer thirds by width, score and seconds."""
    warnings.simplefilter("ignore")
    train, test = np.split(rng.permutation(len(y))[: n + 1000], [n])
    results = []
    for method in methods:
        start = time.process_time()
        intervals = method(X[train], y[train], X[test], alphas)
        seconds = time.process_time() - start
        for alpha, ends in zip(alphas, intervals, strict=True):
            hits, width = covers(ends, y[test]), np.abs(ends[:, 1] - ends[:, 0])
            miss = np.maximum(np.maximum(ends[:, 0] - y[test], y[test] - ends[:, 1]), 0)
            narrow, _, wide = (part.mean() for part in np.array_split(hits[np.argsort(width)], 3))
            results.append([hits.mean(), narrow, wide, np.mean(width + 2 / alpha * miss), seconds])
    return np.reshape(results, (len(methods), len(alphas), -1))


def study(half, n, methods, alphas, count):
    """Return means over splits by table, method and alpha, with scores relative to the first's."""
    found = []
    for table in drawn_tables.draw_tables(32, least=2000, columns=8, seed=1)[half::2]:
        draw = partial(trial, table.dummies(), table.y, n, methods, alphas)
        found.append(simulate(draw, count, table.name, n).mean(axis=0))
        found[-1][..., 3] /= found[-1][:1, :, 3].copy() + 1e-300
    return np.array(found)


def report(half):
    rows = []
    for n, count in (100, 40), (300, 24), (1000, 12):
        _, before, after = study(
            half, n, [split_conformal, plain, calibrated], ALPHAS, count
        ).swapaxes(0, 1)
        for j, alpha in enumerate(ALPHAS):
            shares = (
                before[:, j, 0].mean(),
                after[:, j, 0].mean(),
                after[:, j, 0].min(),
                *after[:, j, 1:3].mean(axis=0),
            )
            rows.append(
                [
                    n,
                    f"{1 - alpha:.0%}",
                    *(f"{100 * x:.1f}" for x in shares),
                    f"{np.median(after[:, j, 3]):.2f}",
                ]
            )
    header = [
        "rows",
        "interval",
        "uncalibrated",
        "calibrated",
        "its worst table",
        "narrowest third",
    ]
    print_table([*header, "widest third", "score"], rows)


def held_out():
    report(1)


def tuning():
    report(0)


def peers():
    """The 90% interval. Scores and times are medians over the tables."""
    rows, methods = [], [split_conformal, calibrated, mapie, boosting]
    for n in 100, 300:
        found = study(1, n, methods, ALPHAS[1:2], 6)[:, :, 0]
        found[..., 4] /= found[:, 1:2, 4].copy()
        for method, each in zip(methods, found.swapaxes(0, 1), strict=True):
            shares, (score, seconds) = each[:, :3].mean(axis=0), np.median(each[:, 3:], axis=0)
            rows.append(
                [
                    n,
                    method.__name__,
                    *(f"{100 * x:.1f}" for x in shares),
                    f"{score:.2f}",
                    f"{seconds:.2g}",
                ]
            )
    print_table(
        ["rows", "method", "coverage", "narrowest third", "widest third", "score", "time"], rows
    )


def speed():
    rows = []
    for name in "1000000x10", "1000000x10-t3", "1000000x10-skewed":
        (X, y), model = dataset(name), QuantileProcessRegressor()
        with threadpool_limits(1):
            fit = best_time(partial(model.fit, X, y), 2)
            calls = (
                partial(model.predict_interval, X),
                partial(model.cdf, X, y),
                partial(crps_scorer, model, X, y),
            )
            ratios = [f"{best_time(call, 2) / fit:.2f}" for call in calls]
        rows.append([name, f"{fit:.2g}", *ratios, f"{max(map(peak_bytes, calls)) / X.nbytes:.2f}"])
    print_table(
        ["data", "fit, s", "`predict_interval`", "`cdf`", "`crps_scorer`", "peak / X"], rows
    )


if __name__ == "__main__":
    run_parts(held_out, tuning, peers, speed)
