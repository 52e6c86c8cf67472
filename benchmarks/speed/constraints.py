"""Constrained fits: their time over the free fit's, and their loss against HiGHS's.

    python -m benchmarks.speed.constraints [simulated] [tables] [splines]

Every constraint here is chosen to bind, since one that does not costs almost nothing.
"""

import warnings

import numpy as np
from scipy.optimize import LinearConstraint

from benchmarks.support.common import (
    best_time,
    dataset,
    drawn_tables,
    oracle,
    print_table,
    run_parts,
)
from skrq import QuantileProcessRegressor

warnings.simplefilter("ignore", UserWarning)


def ratio(X, y, limits, **options):
    """Return the seconds of the free fit, and the constrained fit's over those."""
    free, held = (QuantileProcessRegressor(**options, **more) for more in ({}, limits))
    repeats = 7 if best_time(lambda: free.fit(X, y), 1) < 0.5 else 2
    times = [[best_time(lambda m=m: m.fit(X, y), 1) for m in (free, held)] for _ in range(repeats)]
    first, second = np.min(times, axis=0)
    return first, second / first, held


def halved(X, y, count=3, **options):
    """Return rows A and bounds b, such that A β ≥ b halves the first slopes of the median."""
    beta = QuantileProcessRegressor(**options | {"grid_level": None}).fit(X, y).beta()
    places = np.flatnonzero(beta[1:])[:count] + 1
    A = np.zeros((len(places), len(beta)))
    A[np.arange(len(places)), places] = -np.sign(beta[places])
    return A, A @ beta / 2


def simulated():
    cases = [(name, {}) for name in ("1000x5", "10000x10", "100000x10", "1000000x10", "20000x100")]
    cases += [("100000x10", {"grid_level": None}), ("200x2000", {"alpha": 0.02})]
    cases += [("2000x8-panel", {"grid_level": 3}), ("100x200-panel", {})]
    rows = []
    for name, options in cases:
        X, y = dataset(name)
        A, b = halved(X, y, **options)
        kinds = LinearConstraint(A, b), LinearConstraint(A, b, np.r_[b[0], np.inf, np.inf])
        found = [ratio(X, y, {"constraints": kind}, **options) for kind in kinds]
        signs = ratio(X, -y, {"positive": True}, **options)[1]
        ratios = [f"{x:.1f}" for x in (found[0][1], found[1][1], signs)]
        rows.append([name, options or "", f"{found[0][0]:.3g}", *ratios])
    print_table(["data", "options", "free, s", "3 limits", "2 and an equality", "positive"], rows)


def tables():
    rows = []
    for table in drawn_tables.draw_tables(
        24, least=500, most=60_000, columns=6, categories=40, seed=23
    ):
        X, y = table.dummies(), table.y
        if not len((limits := halved(X, y))[1]):
            continue
        seconds, times, model = ratio(X, y, {"constraints": LinearConstraint(*limits)})
        gap = np.nan
        if len(y) <= 10_000:
            fits = model.beta(0.25), oracle.highs(X, y, 0.25, at_least=limits)
            ours, theirs = (oracle.objective(X, y, beta, 0.25) for beta in fits)
            gap = (ours - theirs) / (theirs or y.std())  # One response is an exact fit.
        rows.append(
            [
                table.name,
                f"{len(y):,} x {X.shape[1]}",
                f"{seconds:.3g}",
                f"{times:.1f}",
                f"{gap:.0e}",
            ]
        )
    print_table(["table", "shape", "free, s", "up to 3 limits", "loss over HiGHS's, less 1"], rows)


def splines():
    """A spline in a table's first column with many values, made to rise, beside the others."""
    rows = []
    for table in drawn_tables.draw_tables(30, least=500, most=60_000, seed=24):
        frame = table.frame.set_axis([f"x{j}" for j in range(table.frame.shape[1])], axis=1)
        if not (many := [c for c in frame.select_dtypes("number") if frame[c].nunique() > 30]):
            continue
        name, formula = many[0], " + ".join([f"bs({many[0]}, df=6)", *frame.columns.drop(many[0])])
        seconds, times, model = ratio(frame, table.y, {"monotonic_cst": {name: 1}}, formula=formula)
        along = np.union1d(np.linspace(frame[name].min(), frame[name].max(), 20_000), frame[name])
        fan = model.predict(frame.iloc[[0] * len(along)].assign(**{name: along}), [0.05, 0.5, 0.9])
        fall = (np.maximum.accumulate(fan) - fan).max() / table.y.std()
        rows.append(
            [table.name, f"{len(frame):,}", f"{seconds:.3g}", f"{times:.1f}", f"{fall:.0e}"]
        )
    print_table(["table", "rows", "free, s", "monotone", "largest fall over sd(y)"], rows)


if __name__ == "__main__":
    run_parts(simulated, tables, splines)
