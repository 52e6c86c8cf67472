"""Calibrated prediction intervals on public tables that nobody chose, and the speed of predicting.

    python -m benchmarks.coverage.calibration [held-out tuning peers speed atoms]

Of 32 tables drawn by a seeded rule, the calibration's constants were chosen on every other one.
Each split trains on a few rows and tests on up to 1,000 others. The interval score is the width
plus 2 / alpha times any miss, relative to that of split conformal with 30% of the rows held out.
"""

import time
import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from mapie.regression import CrossConformalizedQuantileRegressor
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import QuantileRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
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
from skrq import CalibratedQuantileRegressor, QuantileProcessRegressor, predict_interval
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


def solar(rng):
    rows = pd.DataFrame({"hour": rng.integers(24, size=5000), "heat": rng.normal(size=5000)})
    rows["sun"] = np.maximum(np.sin((rows["hour"] - 6) * np.pi / 12), 0).round(6)
    return rows, 5 * rows["sun"].to_numpy() * rng.beta(3, 1.5, 5000), rows["sun"].to_numpy() > 0


def censored(rng):
    rows = pd.DataFrame({"x": rng.normal(size=5000)})
    return rows, np.maximum(2 * rows["x"].to_numpy() + rng.normal(size=5000), 0), rows["x"] > 0.7


def closed(table, rng):
    """A public table, in which y is at its least whenever a new dummy says "closed"."""
    rows, is_open = rng.permutation(len(table.y))[:5000], rng.random(min(len(table.y), 5000)) < 0.5
    X = np.c_[is_open, table.dummies()[rows] * is_open[:, None]]
    return X, np.where(is_open, table.y[rows], table.y.min()), is_open


def by_group(draw, model, rng):
    """The coverage of the rows with spread, before and after calibration."""
    warnings.simplefilter("ignore")
    (X, y, has_spread), found = draw(rng), []
    calibrated = CalibratedQuantileRegressor(model).fit(X[:1000], y[:1000])
    for alpha, each in product((0.5, 0.1), (calibrated.estimator_, calibrated)):
        ends = predict_interval(each, X[1000:], alpha)[np.asarray(has_spread)[1000:]]
        found += [covers(ends, y[1000:][np.asarray(has_spread)[1000:]]).mean()]
    return found


def atoms():
    rows, Q = [], QuantileProcessRegressor
    formulas = [(solar, f) for f in ("sun", "C(hour) + heat", "bs(hour, df=6)")] + [(censored, "x")]
    for draw, formula in formulas:
        found = simulate(partial(by_group, draw, Q(formula=formula)), 20, formula)
        rows.append([f"{draw.__name__}, `{formula}`", *np.round(100 * found.mean(axis=0))])
    tables = drawn_tables.draw_tables(16, least=2000, columns=8, seed=31)
    for name, model in ("raw", Q()), ("scaled", make_pipeline(StandardScaler(), Q())):
        each = (simulate(partial(by_group, partial(closed, t), model), 4, t.name) for t in tables)
        found = 100 * np.array([samples.mean(axis=0) for samples in each])
        rows.append([f"16 public tables, {name}", *found.mean(axis=0).round()])
        print(name, "largest loss:", (found[:, ::2] - found[:, 1::2]).max(axis=0).round(1))
    print_table(["data", "50%: plain", "calibrated", "90%: plain", "calibrated"], rows)


if __name__ == "__main__":
    run_parts(held_out, tuning, peers, speed, atoms)
