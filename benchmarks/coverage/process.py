"""Bands, process tests and the coupling, in simulations with known truth.

python -m benchmarks.coverage.process [covariance tests shape one-sample regression]
"""

from functools import partial

import numpy as np
from scipy import stats

from benchmarks.support.common import covers, oracle, print_table, run_parts, simulate
from skrq import GaussianCoupling, QuantileProcessRegressor
from skrq.datasets import make_location_scale
from skrq.hypotheses import equal_slopes_test, process_test, wald_test

TESTS = [
    (null, s) for null in ("no_effect", "constant", "positive", "negative") for s in ("ks", "cvm")
]


def respond(design, true_beta, rng):
    return np.sum(design * true_beta(rng.random(len(design))), axis=1)


def covariance():
    X, _, true_beta = make_location_scale(2000, 2, random_state=0)
    levels = np.array([0.25, 0.5, 0.75])

    def trial(rng):
        coupling = GaussianCoupling(QuantileProcessRegressor(grid_level=2), random_state=rng)
        coupling.fit(X, respond(oracle.with_intercept(X), true_beta, rng))
        error = np.sqrt(len(X)) * (coupling.estimator_.beta(levels) - true_beta(levels))
        stated = coupling.covariance(levels).reshape(9, 9)
        return [
            np.outer(error, error),
            stated,
            np.cov(coupling.sample(50, levels).reshape(50, 9).T),
        ]

    actual, stated, sampled = simulate(trial, 4000, "covariance").mean(axis=0)
    scale = np.sqrt(np.outer(np.diag(stated), np.diag(stated)))
    gaps = [f"{np.abs((other - stated) / scale).max():.3f}" for other in (sampled, actual)]
    print_table(
        ["largest gap to the stated covariance", "sampled paths", "√n (β̂ - β)"], [["", *gaps]]
    )


def reject(heteroscedasticity, rng):
    """Return the rejections, jointly and for each slope, where the location has no effect."""
    X, y, _ = make_location_scale(1000, 3, heteroscedasticity=heteroscedasticity, random_state=rng)
    model = QuantileProcessRegressor().fit(X, y - X.sum(axis=1))
    results = [
        process_test(model, null, statistic=s, n_draws=399, random_state=rng) for null, s in TESTS
    ]
    pair = np.c_[-np.eye(4), np.eye(4)][1:]
    walds = [wald_test(model, rows, quantiles=[0.25, 0.75]).pvalue for rows in (pair, *pair)]
    pvalues = [[r.pvalue, *r.pvalues] for r in results] + [
        walds,
        [equal_slopes_test(model).pvalue] * 4,
    ]
    return np.array(pvalues) <= 0.05


def band_covers(noise, rng):
    X, y, true_beta = make_location_scale(1000, 3, noise=noise, random_state=rng)
    band = QuantileProcessRegressor().fit(X, y).conf_band(n_draws=999, random_state=rng)
    truth = true_beta(np.arange(4, 29) / 32)
    return covers(band, truth).all(axis=0)


def tests():
    rows = []
    for noise in ("normal", "t", "chi2"):
        covered = simulate(partial(band_covers, noise), 1000, "band", noise).mean(axis=0)
        rows.append([noise, *(f"{100 * x:.1f}" for x in covered)])
    print_table(["95% band; errors", "intercept", "x0", "x1", "x2"], rows)

    size = simulate(partial(reject, 0.0), 1000, "size").mean(axis=0)
    size = np.c_[size[:, 0], size[:, 1:].mean(axis=1)]  # the null holds alike for every slope
    power = simulate(partial(reject, 2.0), 200, "power").mean(axis=0)[:, :2]
    names = [f"{null}, {s}" for null, s in TESTS] + [
        "wald_test, interquartile",
        "equal_slopes_test",
    ]
    rows = [
        [name, *(f"{100 * x:.1f}" for x in (*s, *p))]
        for name, s, p in zip(names, size, power, strict=True)
    ]
    rows[-1][2::2] = "", ""
    print_table(["test", "size, joint", "size, one slope", "power, joint", "power, x0"], rows)


def shape_trial(noise, bend, rng):
    """The second column stretches the upper half of the errors alone, by ``bend``."""
    X, y, true_beta = make_location_scale(2000, 3, noise=noise, random_state=rng)
    rise = y - oracle.with_intercept(X) @ true_beta([0.5])[0]
    model = QuantileProcessRegressor(grid_level=4).fit(X, y + bend * X[:, 1] * np.maximum(rise, 0))
    options = {"n_draws": 199, "random_state": rng}
    results = [process_test(model, "location_scale", statistic=s, **options) for s in ("ks", "cvm")]
    return [result.pvalue <= 0.05 for result in results]


def shape():
    rows = []
    for noise in ("normal", "t", "chi2"):
        size = simulate(partial(shape_trial, noise, 0), 600, "shape", noise).mean(axis=0)
        power = simulate(partial(shape_trial, noise, 2), 100, "shape", noise).mean(axis=0)
        rows.append([noise, *(f"{100 * x:.1f}" for x in (*size, *power))])
    print_table(["errors", "size, ks", "size, cvm", "power, ks", "power, cvm"], rows)


def couple(coupling, design, rng):
    y = respond(design, coupling.true_beta, rng)
    return [*coupling.couple(y), oracle.bahadur(design, y, coupling.true_beta, coupling.grid_)]


def distances(couplings, count):
    """Tabulate fresh samples through each (design, fitted coupling)."""
    rows = []
    for design, coupling in couplings:
        paths = simulate(partial(couple, coupling, design), count, "couple", design.shape)
        B, Z, linear = paths.reshape(count, 3, -1).swapaxes(0, 1)
        root = np.linalg.cholesky(coupling.covariance().reshape(B.shape[1], -1))
        far = [np.median(np.abs(B - other).max(axis=1)) for other in (Z, linear)]
        skew = [np.abs(stats.skew(path)).mean() for path in (B, Z)]
        normality = stats.kstest(np.linalg.solve(root, Z.T).ravel(), "norm").statistic
        rows.append([len(design), *far, *skew, normality])
    logs = np.log(rows)
    slopes = np.polyfit(logs[:, 0], logs[:, 1:3], 1)[0]
    table = [[f"{n:,}", *(f"{x:.3f}" for x in rest)] for n, *rest in rows]
    header = [
        "n",
        "Bₙ to Z",
        "Bahadur remainder",
        "skewness of Bₙ",
        "of Z",
        "KS distance of whitened Z",
    ]
    print_table(header, [*table, ["log-log slope", *(f"{s:.2f}" for s in slopes), "", "", ""]])


def exponential(levels):
    return stats.expon.ppf(levels)[:, None]


def one_sample():
    for grid_level in (4, "auto"):
        model, couplings = QuantileProcessRegressor(grid_level=grid_level, fit_intercept=False), []
        for n in (128, 512, 2048, 8192, 32768):
            ones, y = np.ones((n, 1)), np.random.default_rng(0).exponential(size=n)
            couplings.append((ones, GaussianCoupling(model, true_beta=exponential).fit(ones, y)))
        print(f"grid_level={grid_level!r}")
        distances(couplings, 500)


def regression():
    for grid_level, sizes in [(3, (200, 800, 3200, 12800)), ("auto", (200, 800, 3200))]:
        model, couplings = QuantileProcessRegressor(grid_level=grid_level), []
        for n in sizes:
            X, y, true_beta = make_location_scale(n, 1, noise="exponential", random_state=0)
            coupling = GaussianCoupling(model, true_beta=true_beta, random_state=0, n_jobs=-1)
            couplings.append((oracle.with_intercept(X), coupling.fit(X, y)))
        print(f"grid_level={grid_level!r}")
        distances(couplings, 3000)


if __name__ == "__main__":
    run_parts(covariance, tests, shape, one_sample, regression)
