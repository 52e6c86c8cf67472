"""The coverage of nominal 95% intervals for slopes, at levels 0.1, 0.5 and 0.9.

    python -m benchmarks.coverage.intervals [default methods bandwidth search]

Each sample has a new design. The quantiles are exactly linear. An undefined interval is a miss.
"""

from functools import partial

import numpy as np
from sklearn.model_selection import GridSearchCV

from benchmarks.support.common import covers, print_table, run_parts, simulate
from benchmarks.support.designs import (
    HELD_OUT,
    HELD_OUT_LAWS,
    SURVEY,
    TUNING,
    TUNING_LAWS,
    Design,
    uniform,
)
from skrq import QuantileProcessRegressor
from skrq.metrics import sparsity_scorer

LEVELS = np.array([0.1, 0.5, 0.9])


def assess(ends, truth):
    """Return the hits and the widths, each (levels, targets)."""
    return covers(ends, truth), ends[..., 1] - ends[..., 0]


def trial(design, law, variants, rng):
    """Assess each variant, a method with estimator settings, on one sample."""
    X, y, weight, groups, scale = design.draw(rng, law)
    model = QuantileProcessRegressor(grid_level=2).fit(X, y, weight)
    beta, results = np.outer(law.ppf(LEVELS), scale), []
    for method, settings in variants:
        options = {"quantiles": LEVELS, "method": method, "n_resamples": 100, "random_state": rng}
        if method in ("robust", "sandwich", "kernel", "xy", "weighted"):
            options["groups"] = groups
        model.set_params(**settings)
        if method == "direct":  # It has no slope intervals, so it covers the first rows instead.
            rows = X[: X.shape[1]]
            truth = beta[:, :1] + beta[:, 1:] @ rows.T
            hits, widths = assess(model.conf_int(at=rows, **options), truth)
            results.append((hits, widths * np.nan))
        else:
            results.append(assess(model.conf_int(**options)[:, 1:], beta[:, 1:]))
    return results


def study(designs, laws, variants, count):
    """Give each design an array over laws, samples, variants, (hit, width), levels and slopes."""
    return {
        name: np.array(
            [
                simulate(partial(trial, design, laws[law], variants), count, name, law)
                for law in laws
            ]
        )
        for name, design in designs.items()
    }


def default():
    """A cell is a design, an error law, a level and a slope."""
    rows, methods = [], ["robust", "sandwich", "nid"]
    results = study(HELD_OUT, HELD_OUT_LAWS, [(method, {}) for method in methods], 500)
    for j, method in enumerate(methods):
        each = {name: r[:, :, j, 0].mean(axis=1).ravel() for name, r in results.items()}
        cells, worst = np.concatenate([*each.values()]), min(each, key=lambda d: each[d].min())
        widths = [np.median(r[:, :, j, 1] / r[:, :, 0, 1], 1).ravel() for r in results.values()]
        rows.append(
            [
                f'`"{method}"`',
                f"{np.abs(cells - 0.95).mean():.3f}",
                f"{np.sum(cells < 0.9)} of {cells.size}",
                f"{cells.min():.1%} ({worst})",
                f"{np.nanmedian(np.concatenate(widths)):.2f}",
            ]
        )
    print_table(["method", "mean error", "cells under 90%", "worst", "width"], rows)


def methods():
    names = ["robust", "sandwich", "nid", "iid", "kernel", "rank", "direct"]
    names += ["xy", "weighted", "pwy", "mcmb"]
    variants = [(name, {}) for name in names]
    results = study(TUNING, TUNING_LAWS, variants, 30) | study(SURVEY, TUNING_LAWS, variants, 80)
    # A family is some designs, and the slopes that it looks at.
    families = {
        "iid": (["constant scale 500x10", "lognormal constant 300x3"], slice(None)),
        "heteroscedastic": (
            [n for n in TUNING if n.startswith(("uniform", "vanishing"))],
            slice(None),
        ),
        "skewed X": (["lognormal 300x3"], slice(None)),
        "quiet dummy": (["quiet dummy 400x2"], slice(1)),
        "noisy dummy": (["noisy dummy 400x2"], slice(1)),
        "weighted": (["weighted 500x3"], slice(None)),
        "clustered": (["clustered 1000x3"], slice(2, None)),
    }
    rows = []
    for j, name in enumerate(names):
        cells = []
        for designs, slopes in families.values():
            chosen = [results[design][..., slopes] for design in designs]
            coverage = np.mean([r[:, :, j, 0].mean() for r in chosen])
            width = np.median(
                np.concatenate([(r[:, :, j, 1] / r[:, :, 0, 1]).ravel() for r in chosen])
            )
            cells.append(
                f"{100 * coverage:.0f}" + (f" ({width:.2f})" if np.isfinite(width) else "")
            )
        rows.append([f'`"{name}"`', *cells])
    print_table(["method", *families], rows)


def sized(n):
    return {f"{n}x3": Design(uniform(n, 3), (1, 2))}


def bandwidth():
    second = [0.25, 0.5, 0.75, 1, 1.5, 2]
    for rule, order, constants in [
        ("hall-sheather", 2, second),
        ("portnoy", 2, second),
        ("hall-sheather", 4, [2 * c for c in second]),
    ]:
        settings, rows = {"bandwidth": rule, "difference_order": order}, []
        variants = [("robust", settings | {"bandwidth_constant": c}) for c in constants]
        for n in (200, 1000, 5000):
            (result,) = study(sized(n), TUNING_LAWS, variants, 300).values()
            cells = result[:, :, :, 0].mean(axis=(1, 4)).swapaxes(0, 1)
            rows.append(
                [n, *(f"{100 * c.mean():.1f} ({np.abs(c - 0.95).mean():.3f})" for c in cells)]
            )
        print_table([f"{rule}, order {order}; n", *(f"c = {c:g}" for c in constants)], rows)


def search_trial(design, law, rng):
    X, y, _, _, scale = design.draw(rng, law)
    grid = {"bandwidth_constant": [0.125, 0.25, 0.5, 1, 2, 4]}
    search = GridSearchCV(QuantileProcessRegressor(), grid, scoring=sparsity_scorer, cv=3).fit(X, y)
    truth, model = np.outer(law.ppf(LEVELS), scale[1:]), search.best_estimator_
    chosen = model.bandwidth_constant
    hits = [
        assess(model.set_params(bandwidth_constant=c).conf_int(quantiles=LEVELS)[:, 1:], truth)[
            0
        ].mean()
        for c in (chosen, 1)
    ]
    return [chosen, *hits]


def search():
    rows = []
    for n in (200, 1000):
        ((name, design),) = sized(n).items()
        trials = np.concatenate(
            [
                simulate(partial(search_trial, design, law), 60, name, key)
                for key, law in TUNING_LAWS.items()
            ]
        )
        quartiles = ", ".join(f"{c:g}" for c in np.quantile(trials[:, 0], [0.25, 0.5, 0.75]))
        rows.append([n, quartiles, *(f"{100 * x:.1f}" for x in trials[:, 1:].mean(axis=0))])
    print_table(["n", "quartiles of the chosen c", "its coverage", "coverage at c = 1"], rows)


if __name__ == "__main__":
    run_parts(default, methods, bandwidth, search)
