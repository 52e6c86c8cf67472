"""The bias of slopes beside fixed effects, with and without `short_panel`.

    python -m benchmarks.coverage.short_panels [designs paper]

The form of the jackknife was chosen on the paper's design and on two like the first here. In each,
y = a + x + (1 + x + b) u, with a and b by unit.
"""

from functools import partial

import numpy as np
from scipy import signal, sparse, stats

from benchmarks.support.common import covers, print_table, run_parts, simulate, warned
from skrq import QuantileProcessRegressor
from skrq.effects import short_panel

NORMAL, SKEWED, HEAVY = stats.norm(), stats.chi2(5, -(2.5**0.5), 0.1**0.5), stats.t(5, 0, 0.6**0.5)


def trial(units, periods, law, level, kind, rng):
    counts = (
        rng.integers(periods // 2, 3 * periods // 2 + 1, units)
        if "uneven" in kind
        else [periods] * units
    )
    unit = np.repeat(np.arange(units), counts)
    year = np.concatenate([np.arange(count) for count in counts])
    effect, rho = rng.chisquare(1, units)[unit], 0.4 * ("serial" in kind)
    x = (
        (effect + rng.chisquare(1, len(unit))) / 2
        if "paper" in kind
        else effect / 4 + 2 * rng.random(len(unit))
    )
    u = law.ppf(
        NORMAL.cdf(signal.lfilter([(1 - rho**2) ** 0.5], [1, -rho], rng.normal(size=len(x))))
    )
    y = (
        effect
        + x
        + (1 + x + effect * ("paper" not in kind) / 4) * u
        + np.sin(year) * ("years" in kind)
    )
    dummies = (
        sparse.csr_array((np.ones(len(x)), (np.arange(len(x)), labels)))[:, 1:]
        for labels in [year] * ("years" in kind) + [unit]
    )
    weight = rng.lognormal(0, 0.5, units)[unit] if "weights" in kind else None
    model = QuantileProcessRegressor(level, grid_level=None)
    model.fit(sparse.hstack([sparse.csr_array(x[:, None]), *dummies]), y, weight)
    ours, has_warned = warned(partial(short_panel, model, 1, groups=unit))
    plain, truth = model.summary(features=1, groups=unit), 1 + law.ppf(level)
    hits = (covers(np.r_[t.lower[0], t.upper[0]], truth) for t in (plain, ours))
    is_named = any("short_panel" in note for note in plain.notes)
    return [
        plain.estimate.item() - truth,
        ours.estimate.item() - truth,
        *hits,
        is_named,
        has_warned,
    ]


def report(cases, count):
    rows = []
    for name, case in cases.items():
        found = simulate(partial(trial, *case), count, name).mean(axis=0)
        rows.append(
            [name, *(f"{x:.3f}" for x in found[:2]), *(f"{100 * x:.0f}" for x in found[2:])]
        )
    header = ["bias: dummies", "`short_panel`", "coverage: dummies", "`short_panel`"]
    print_table(["design", *header, "summary warns", "`short_panel` warns"], rows)


def designs():
    cases = {
        "1,000 x 8, normal, level 0.8": (1000, 8, NORMAL, 0.8, ""),
        "1,000 x 8, skewed, level 0.2": (1000, 8, SKEWED, 0.2, ""),
        "1,000 x 10, t₅, level 0.85, year dummies": (1000, 10, HEAVY, 0.85, "years"),
        "1,000 x 6 to 18, weights, level 0.25": (1000, 12, NORMAL, 0.25, "uneven weights"),
        "1,000 x 12, autocorrelation 0.4, level 0.8": (1000, 12, NORMAL, 0.8, "serial"),
        "1,000 x 5, normal, level 0.75": (1000, 5, NORMAL, 0.75, ""),
        "1,000 x 8, normal, median": (1000, 8, NORMAL, 0.5, ""),
        "100 x 100, normal, level 0.8": (100, 100, NORMAL, 0.8, ""),
    }
    report(cases, 200)


def paper():
    report({"500 x 10, normal, level 0.25": (500, 10, NORMAL, 0.25, "paper")}, 3000)


if __name__ == "__main__":
    run_parts(designs, paper)
