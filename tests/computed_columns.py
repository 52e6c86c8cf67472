"""Columns that a transformer or a person computed from a public table, and ways to fit them.

Such columns hold rounding error where they mean zero, tails that decay to nothing, and near copies
of each other. Every kind is a function of a table's numeric columns and a random generator.
"""

from typing import NamedTuple

import dask.array as da
import numpy as np
from drawn_tables import is_factor
from oracle import highs, objective
from scipy import sparse
from scipy.optimize import LinearConstraint
from scipy.special import expit, softmax
from sklearn import cluster, decomposition, kernel_approximation, mixture, preprocessing
from sklearn.pipeline import make_pipeline

from skrq import QuantileProcessRegressor


def _standard(X):
    return preprocessing.scale(X - X[0])


def _time(X):
    return np.arange(len(X), dtype=float)


def _step(make, raw=False):
    """A scikit-learn transformer, on raw or on standardised columns."""
    return lambda X, rng: make().fit_transform(X if raw else _standard(X))


def harmonics(t, period, count):
    angles = 2 * np.pi * np.outer(t, np.arange(1, count + 1)) / period
    return np.c_[np.sin(angles), np.cos(angles)]


def seasons(X, rng):
    period, count = [(4, 1), (4, 2), (7, 3), (12, 4), (12, 6), (24, 3)][rng.integers(6)]
    return np.c_[X[:, 0], _time(X), harmonics(_time(X), period, count)]


def seasonal_products(X, rng):
    waves = harmonics(_time(X), 12, 3)
    return np.c_[waves, waves * X[:, :1], waves[:, :2] * waves[:, 2:4]]


def lags(X, rng):
    x, kernel = X[:, 0], np.ones(3) / 3
    shifted = [np.roll(x, lag) for lag in range(4)]
    return np.column_stack([*shifted, np.convolve(x, kernel)[: len(x)], X[:, -1]])


def decays(X, rng):
    since = _time(X)[:, None] - rng.integers(len(X), size=4)
    return np.c_[X[:, 0], (since >= 0) * np.exp(-np.abs(since) / [0.5, 2, 7, 30])]


def bumps(X, rng):
    x = preprocessing.minmax_scale(X[:, 0])
    return np.exp(-rng.choice([100, 500, 2000]) * (x[:, None] - np.linspace(0, 1, 12)) ** 2)


def differences(X, rng):
    """Running totals that are differenced again, so that ties and zeros come back inexactly."""
    rare = 0.1 * (np.quantile(X, 0.8, axis=0) < X)
    parts = np.c_[rare, np.full(len(X), 0.1), X[:, 0]]
    return np.diff(np.cumsum(parts + 0.3, axis=0), axis=0, prepend=0) - 0.3


def _bins(X, count=5):
    edges = np.quantile(X, np.r_[np.arange(1, count) / count, 0.995], axis=0)
    codes = [np.searchsorted(e, x) for e, x in zip(edges.T, X.T[:2], strict=False)]
    return np.hstack([np.eye(count + 1)[code] for code in codes])


def rotated_dummies(X, rng):
    dummies = _bins(X)
    turn = np.linalg.qr(rng.normal(size=(dummies.shape[1],) * 2))[0]
    return dummies @ turn @ turn.T


def unscaled_dummies(X, rng):
    scaler = preprocessing.StandardScaler()
    return scaler.inverse_transform(scaler.fit_transform(np.c_[_bins(X), X]))


def shares(X, rng):
    model = mixture.GaussianMixture(5, random_state=0, reg_covar=1e-4)
    return model.fit(_standard(X)).predict_proba(_standard(X))


def switches(X, rng):
    z = _standard(X)
    return np.c_[expit(40 * z), softmax(15 * z[:, :1] * np.arange(-1, 2), axis=1)]


def single_precision(X, rng):
    z = _standard(X).astype(np.float32)
    waves = harmonics(_time(X), 12, 3).astype(np.float32)
    return np.c_[z, z.sum(axis=1), waves, np.sin(np.float32(np.pi / 2) * _time(X).astype("f4"))]


def missing_codes(X, rng):
    """Real outliers, which must keep working."""
    X = X.copy()
    for column in X.T[:2]:
        column[rng.integers(len(X), size=rng.choice([1, 2, 5, 40]))] = rng.choice([1e6, 1e9, 1e13])
    return X


KINDS = {
    "raw": lambda X, rng: X,
    "polynomials": _step(lambda: preprocessing.PolynomialFeatures(3, include_bias=False)),
    "raw polynomials": _step(lambda: preprocessing.PolynomialFeatures(2), raw=True),
    "splines": _step(lambda: preprocessing.SplineTransformer(n_knots=6), raw=True),
    "periodic splines": _step(lambda: preprocessing.SplineTransformer(extrapolation="periodic")),
    "bins": _step(
        lambda: preprocessing.KBinsDiscretizer(encode="onehot-dense", strategy="uniform")
    ),
    "quantiles": _step(lambda: preprocessing.QuantileTransformer(n_quantiles=50), raw=True),
    "powers": _step(preprocessing.PowerTransformer),
    "unit rows": _step(lambda: preprocessing.Normalizer("l1"), raw=True),
    "components": lambda X, rng: decomposition.PCA().fit_transform(np.c_[_bins(X), _standard(X)]),
    "components undone": lambda X, rng: (pca := decomposition.PCA()).inverse_transform(
        pca.fit_transform(np.c_[_bins(X), _standard(X)])
    ),
    "Nystroem": _step(lambda: kernel_approximation.Nystroem(n_components=20, random_state=0)),
    "random waves": _step(
        lambda: kernel_approximation.RBFSampler(gamma=0.3, n_components=12, random_state=0)
    ),
    "kernel components": lambda X, rng: (
        decomposition.KernelPCA(10, kernel="rbf", random_state=0)
        .fit(_standard(X)[:: len(X) // 500 + 1])
        .transform(_standard(X))
    ),
    "cluster distances": _step(lambda: cluster.KMeans(6, random_state=0)),
    "scaled splines": _step(
        lambda: make_pipeline(preprocessing.SplineTransformer(), preprocessing.StandardScaler())
    ),
} | {
    kind.__name__.replace("_", " "): kind
    for kind in (
        *(seasons, seasonal_products, lags, decays, bumps, differences, rotated_dummies),
        *(unscaled_dummies, shares, switches, single_precision, missing_codes),
    )
}


def has_numbers(table):
    return not all(is_factor(column) for _, column in table.frame.items())


def computed(table, kind, rng, n=500):
    """Return X of that kind and y, for up to n rows of a table, in their order."""
    rows = np.sort(rng.permutation(len(table.y))[:n])
    numbers = table.frame[[name for name, column in table.frame.items() if not is_factor(column)]]
    return np.asarray(KINDS[kind](numbers.to_numpy(float)[rows], rng), float), table.y[rows]


class Case(NamedTuple):
    """A fit. ``at_least`` is A and b of A β ≥ b, and ``alpha`` the penalty of each slope."""

    X: object
    y: object
    options: dict
    weight: object = None
    alpha: object = 0.0
    at_least: object = None
    is_partitioned: bool = False

    def fit(self, level):
        data = self.X, self.y
        if self.is_partitioned:
            data = (da.from_array(v, (len(v) // 3 + 1, *v.shape[1:])) for v in data)
        return QuantileProcessRegressor(level, **self.options).fit(*data, self.weight)

    def excess(self, model, level):
        """Return the share by which the loss is above HiGHS's, or NaN if that has no answer."""
        alpha = self.alpha * (2 * np.sqrt(level * (1 - level))) ** model.scale_penalty
        terms = level, self.weight, alpha
        try:
            theirs = highs(self.X, self.y, *terms, at_least=self.at_least, seconds=5)
        except TimeoutError:
            return np.nan
        if self.at_least:  # HiGHS may gain by breaking a constraint within its tolerance.
            A, b = self.at_least
            if (A @ theirs - b < -1e-12 * (np.abs(A) @ np.abs(theirs) + np.abs(b))).any():
                return np.nan
        ours, best = (objective(self.X, self.y, b, *terms) for b in (model.beta(level), theirs))
        rounding = 1e-13 * objective(self.X, np.abs(self.y), 0 * theirs, *terms)
        return (ours - best - rounding) / (best + rounding)


def _with_factor(X, rng, count):
    codes = rng.permutation(len(X)) % count
    dummies = sparse.csr_array((np.ones(len(X)), (np.arange(len(X)), codes)))
    return sparse.csr_array(sparse.hstack([X, dummies]))


def _dusty_response(X, y, rng):
    """Most of y is zero, up to the rounding of a running total."""
    y = np.maximum(y - np.quantile(y, 0.7), 0)
    return Case(X, np.diff(np.cumsum(y + y.std()), prepend=0) - y.std(), {})


def _constrained(X, y, rng):
    """Two slopes have a sign, two more an order, and the last two are equal."""
    k = X.shape[1] + 1
    unit, (a, b, c, d) = np.eye(k), 1 + rng.integers(k - 1, size=4)
    A, equal = np.array([unit[a], -unit[b], unit[c] - unit[d]]), unit[-1:] - unit[-2:-1]
    stated = [LinearConstraint(A, 0, np.inf), LinearConstraint(equal, 0, 0)]
    return Case(X, y, {"constraints": stated}, at_least=(np.r_[A, equal, -equal], np.zeros(5)))


def _scaled_penalty(X, y, rng):
    options = {"alpha": 0.003, "scale_penalty": True}
    return Case(X, y, options, alpha=0.003 * X.std(axis=0))


ROUTES = {
    "plain": lambda X, y, rng: Case(X, y, {}),
    "weights": lambda X, y, rng: Case(X, y, {}, rng.lognormal(sigma=2, size=len(y))),
    "dust in y": _dusty_response,
    "penalty": lambda X, y, rng: Case(X, y, {"alpha": 1e-3}, alpha=1e-3),
    "scaled penalty": _scaled_penalty,
    "constraints": _constrained,
    "one-hot": lambda X, y, rng: Case(_with_factor(X, rng, 130), y, {"grid_level": 2}),
    "fixed effects": lambda X, y, rng: Case(_with_factor(X, rng, 240), y, {"grid_level": 2}),
    "sparse penalty": lambda X, y, rng: Case(
        _with_factor(X, rng, 40), y, {"alpha": 1e-3, "grid_level": 2}, alpha=1e-3
    ),
    "Dask": lambda X, y, rng: Case(X, y, {"grid_level": 2}, is_partitioned=True),
}
