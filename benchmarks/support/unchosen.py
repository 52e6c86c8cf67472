"""The populations of the yardstick: 80 tables drawn by a seeded rule, and 16 hard designs.

Samples are drawn from a population's rows with replacement, so its own exact fit is the truth.
The default interval was tuned on the first half of each kind, and never on the second.
"""

from functools import cache, partial

import numpy as np

from benchmarks.support.common import drawn_tables
from skrq import QuantileProcessRegressor

LEVELS = (0.01, 0.1, 0.25, 0.5, 0.75, 0.95, 0.99)
SIZES = (400, 2000)
N = 300_000  # rows in a design's population


def group(share, scale, errors):
    def draw(r):
        member = r.random(N) < share
        return np.c_[member, r.normal(size=N)], errors(r) * np.where(member, scale, 1)

    return draw


def spread(column, scale, errors):
    def draw(r):
        X = np.c_[column(r), r.random(N)]
        return X, X[:, 0] + scale(X[:, 0]) * errors(r)

    return draw


def counts(response):
    def draw(r):
        X = np.c_[r.normal(size=N), r.integers(0, 2, N)]
        return X, response(r, np.exp(-0.5 + X @ [0.3, 0.5])).astype(float)

    return draw


def factor(r):
    labels = r.choice(5, N, p=[0.4, 0.3, 0.15, 0.1, 0.05])
    return np.eye(5)[labels, 1:], r.logistic(size=N) * np.array([1, 8, 0.2, 1, 3])[labels]


def normal(r):
    return r.normal(size=N)


def lognormal(r):
    return r.lognormal(size=N)


def student(df):
    return lambda r: r.standard_t(df, N)


DESIGNS = {
    "tuning": {
        "noisy group": group(0.1, 30, normal),
        "quiet group": group(0.1, 0.1, student(3)),
        "log-normal fan": spread(lognormal, lambda x: 0.2 + x, normal),
        "t4 column": spread(student(4), np.ones_like, student(3)),
        "parabola": spread(lambda r: r.exponential(size=N), np.square, lambda r: 1 + normal(r) / 9),
        "ten columns": lambda r: (r.normal(size=(N, 10)), normal(r)),
        "Poisson": counts(lambda r, mean: r.poisson(mean)),
        "large counts": counts(lambda r, mean: r.poisson(20 * mean)),
    },
    "held out": {
        "skewed noisy group": group(0.05, 10, lognormal),
        "five scales": factor,
        "closing fan": spread(lambda r: r.random(N), lambda x: 0.02 + x, student(5)),
        "two-sided fan": spread(normal, lambda x: 0.1 + np.abs(x), lambda r: r.laplace(size=N)),
        "log-normal column": spread(lognormal, np.ones_like, lambda r: r.gumbel(size=N)),
        "t3 column": spread(student(3), np.ones_like, student(2.5)),
        "negative binomial": counts(lambda r, mean: r.negative_binomial(2, 1 / (1 + 2 * mean))),
        "ratings": counts(lambda r, mean: r.binomial(6, mean / (1 + mean))),
    },
}


@cache
def _tables():
    return drawn_tables.draw_tables(80, least=3000)


def populations(half):
    """Yield the name, X, y and the true ``(q, k)`` coefficients of each population in a half."""
    if half == "fresh":  # Other tables, or other columns of the same, and all the designs.
        drawn, made = (
            drawn_tables.draw_tables(24, least=3000, seed=32),
            DESIGNS["tuning"] | DESIGNS["held out"],
        )
    else:
        drawn, made = _tables()[half != "tuning" :: 2], DESIGNS[half]
    tables = ((t.name, t.dummies(), t.y) for t in drawn)
    rng = partial(np.random.default_rng, 32 * (half == "fresh"))
    designs = ((name, *draw(rng())) for name, draw in made.items())
    for name, X, y in (*tables, *designs):
        model = QuantileProcessRegressor(grid_level=None, extra_quantiles=LEVELS).fit(X, y)
        yield name, X[:, ~model.aliased_[1:]], y, model.beta(LEVELS)[:, ~model.aliased_]
