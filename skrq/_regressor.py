"""The quantile regression process as a scikit-learn regressor."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_is_fitted

from . import _validation as check
from ._blocks import design_blocks, design_rows
from ._inference.core import sparsity
from ._inference.core.bandwidth import RULES, Bandwidth
from ._inference.core.dependence import Clusters, Dependence, Lags, automatic_lags
from ._inference.core.sample import Sample, effective_size
from ._inference.core.targets import Targets
from ._inference.methods.table import METHODS, Request
from ._inference.results import bands, cautions, intervals
from ._parallel import entropy, thread_count
from ._process.grid import MAX_LEVEL, auto_level, central_levels, dyadic_grid
from ._process.interpolation import interpolate, invert
from ._process.rearrangement import make_monotone
from ._solver import prepare, solve
from ._state import StoredEstimator
from ._tables.summary import Summary, summarise
from ._typing import ArrayLike, Floats, Seed

_CONSTRAINTS = {
    "quantile": check.number(lambda x: True, "a single number inside (0, 1)"),
    "grid_level": check.one_of(["auto"]) | check.integer(1, MAX_LEVEL),
    "alpha": check.number(lambda x: x >= 0, "a non-negative L1 penalty"),
    "fit_intercept": check.BOOLEAN,
    "bandwidth": check.one_of(RULES) | check.number(lambda x: 0 < x < 0.5, "h inside (0, 0.5)"),
    "bandwidth_constant": check.number(lambda x: x > 0, "a positive number"),
    "difference_order": check.number(lambda x: x in (2, 4), "2 or 4"),
    "weight_type": check.one_of(["sampling", "frequency"]),
    "n_jobs": check.N_JOBS,
    "verbose": check.integer(0) | check.BOOLEAN,
}


class QuantileProcessRegressor(RegressorMixin, StoredEstimator):
    """Exact linear quantile regression at every level, with inference.

    `fit` solves the linear program at each level of a dyadic grid, and at ``quantile``.
    Between grid levels the process is interpolated linearly. Intervals are computed on
    demand, from exact fits to the model's own copy of the training data.

    Parameters
    ----------
    quantile : float, default=0.5
        The level of ``coef_``, ``intercept_`` and plain ``predict(X)``.
    grid_level : int or "auto", default="auto"
        L, from 1 to 14. The grid is ``j / 2**L``, plus tails that halve until they pass the
        most extreme row. "auto" is log2(n) / 2, kept within 4 to 8.
    alpha : float, default=0.0
        The L1 penalty on the slopes, added to the mean pinball loss as in scikit-learn's
        ``QuantileRegressor``. A penalised fit has no confidence intervals.
    fit_intercept : bool, default=True
        Whether to add a constant column.
    bandwidth : {"hall-sheather", "portnoy", "bofinger"} or float, default="hall-sheather"
        The rule for h, the half-width in τ of the difference quotient, or h itself.
    bandwidth_constant : float, default=1.0
        Multiplies h. The bandwidth does not change `predict`, so the default score cannot
        tell bandwidths apart: search this with ``scoring=skrq.metrics.sparsity_scorer``.
    difference_order : {2, 4}, default=2
        The order of the difference quotient. With 4, a named rule takes the rate n^(-1/5).
    weight_type : {"sampling", "frequency"}, default="sampling"
        What ``sample_weight`` means to inference and to ``grid_level="auto"``. Frequency
        weights count repeated rows. Sampling weights can be rescaled without effect.
    n_jobs : int, default=None
        Threads for fitting, and joblib workers for resampling. -1 means all cores.
    verbose : int, default=0
        Whether to show the progress of fits and resampling.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The exact slopes at ``quantile``.
    intercept_ : float
        The exact intercept at ``quantile``, or 0.0 without one.
    grid_ : ndarray of shape (m,)
        The increasing levels of the grid.
    beta_grid_ : ndarray of shape (m, k)
        The exact fits there. The k coefficients have the intercept first.
    beta_names_ : ndarray of shape (k,)
        The names of the coefficients.
    aliased_ : ndarray of shape (k,)
        True for columns dropped as linear combinations of earlier ones. Their coefficient is 0.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had any.

    Examples
    --------
    >>> from skrq import QuantileProcessRegressor
    >>> from skrq.datasets import load_engel
    >>> X, y = load_engel(return_X_y=True)
    >>> model = QuantileProcessRegressor().fit(X, y)
    >>> model.coef_.round(4)
    array([0.5602])
    >>> model.predict([[1000.0]], quantiles=[0.25, 0.5, 0.75]).round()
    array([[570., 642., 706.]])
    >>> model.conf_int(quantiles=[0.1, 0.9]).shape
    (2, 2, 2)
    """

    _X: Floats
    _y: Floats

    # A pipeline passes these on whether or not metadata routing is enabled.
    __metadata_request__predict: ClassVar = {"quantiles": True, "rearrange": True}

    def __init__(
        self,
        quantile: float = 0.5,
        *,
        grid_level: int | str = "auto",
        alpha: float = 0.0,
        fit_intercept: bool = True,
        bandwidth: str | float = "hall-sheather",
        bandwidth_constant: float = 1.0,
        difference_order: int = 2,
        weight_type: str = "sampling",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.quantile = quantile
        self.grid_level = grid_level
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.bandwidth = bandwidth
        self.bandwidth_constant = bandwidth_constant
        self.difference_order = difference_order
        self.weight_type = weight_type
        self.n_jobs = n_jobs
        self.verbose = verbose

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike = None) -> Self:
        """Solve every grid level, and ``quantile``, exactly.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n, n_features)
            The regressors. A sparse matrix is made dense.
        y : array-like of shape (n,)
            The response.
        sample_weight : array-like of shape (n,), default=None
            Non-negative weights, read as ``weight_type`` says.

        Returns
        -------
        self : QuantileProcessRegressor
            The fitted model. If the call fails, the model stays as it was.
        """
        with self._fitting():
            check.check_parameters(self, _CONSTRAINTS)
            level, _ = check.check_levels(self.quantile, "quantile")
            X = check.densify(check.check_features(self, X, reset=True))
            y, weight = check.check_response(y, len(X)), check.check_weights(sample_weight, len(X))
            self._is_used = np.ones(len(y), dtype=bool) if weight is None else weight > 0
            is_copy = not self._is_used.all()
            if weight is not None:
                weight = weight[self._is_used]
            if is_copy:
                X, y = X[self._is_used], y[self._is_used]

            self._quantile, self._penalty = float(self.quantile), float(self.alpha)
            self._intercept, self._weight = bool(self.fit_intercept), weight
            self.grid_ = self._choose_grid(len(y))
            beta = self._solve(X, y, np.append(self.grid_, level))
            first = int(self._intercept)
            self.beta_grid_, self.coef_ = beta[:-1].copy(), beta[-1, first:].copy()
            self.intercept_ = float(beta[-1, 0]) if first else 0.0
            names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(X.shape[1])])
            self.beta_names_ = np.array(["intercept"] * first + list(names), dtype=object)
            # Copied last, when the solver's own table has been freed.
            self._X, self._y = (X, y) if is_copy else (np.array(X), np.array(y))
        return self

    def _choose_grid(self, n: int) -> Floats:
        weight, is_frequency = self._weight, self.weight_type == "frequency"
        share = 1 / n
        if weight is not None:
            smallest = min(weight.min(), 1.0) if is_frequency else weight.min()
            share = smallest / weight.max() / (weight / weight.max()).sum()
        if isinstance(self.grid_level, str):
            return dyadic_grid(auto_level(effective_size(weight, n, is_frequency)), share)
        return dyadic_grid(int(self.grid_level), share)

    def _solve(self, X: Floats, y: Floats, levels: Floats) -> Floats:
        threads = thread_count(self.n_jobs)
        design = prepare(
            X, y, self._weight, intercept=self._intercept, penalty=self._penalty, n_threads=threads
        )
        self.aliased_ = ~design.kept
        return solve(design, levels, n_threads=threads, verbose=bool(self.verbose))

    def _sample(self) -> Sample:
        """Gather what inference needs. Its settings may have changed since the fit."""
        check_is_fitted(self)
        check.check_parameters(self, _CONSTRAINTS)
        return Sample(
            X=self._X,
            y=self._y,
            given_weight=self._weight,
            is_frequency=self.weight_type == "frequency",
            intercept=self._intercept,
            penalty=self._penalty,
            grid=self.grid_,
            beta_grid=self.beta_grid_,
            names=list(self.beta_names_),
            aliased=self.aliased_,
            bandwidth=Bandwidth(
                self.bandwidth, self.bandwidth_constant, int(self.difference_order)
            ),
            n_jobs=self.n_jobs,
            verbose=bool(self.verbose),
        )

    def _levels(self, quantiles: ArrayLike) -> tuple[Floats, bool]:
        check_is_fitted(self)
        return check.check_levels(self._quantile if quantiles is None else quantiles)

    def _features(self, X: ArrayLike) -> ArrayLike:
        check_is_fitted(self)
        return check.check_features(self, X)

    def _request(
        self,
        sample: Sample,
        method: str,
        groups: ArrayLike,
        lags: int | str | None,
        n_resamples: int,
        random_state: Seed,
    ) -> Request:
        check.one_of(METHODS).check("method", method)
        check.integer(2).check("n_resamples", n_resamples)
        return Request(method, self._dependence(sample, groups, lags), n_resamples, random_state)

    def _dependence(
        self, sample: Sample, groups: ArrayLike, lags: int | str | None
    ) -> Dependence | None:
        codes = check.check_groups(groups, self._is_used)
        if lags is None:
            return None if codes is None else Clusters(codes)
        if codes is not None:
            raise ValueError(
                "Pass groups or lags, not both. groups already allows any dependence over time "
                "within a cluster."
            )
        times = np.flatnonzero(self._is_used)
        times -= times[0]
        (check.one_of(["auto"]) | check.integer(0, times[-1])).check("lags", lags)
        count = automatic_lags(sample, times) if isinstance(lags, str) else int(lags)
        return Lags(count, times) if count else None

    def _targets(self, contrast: ArrayLike = None, at: ArrayLike = None) -> Targets:
        if contrast is not None and at is not None:
            raise ValueError("Pass contrast or at, not both.")
        if at is not None:
            return Targets(design_rows(self._features(at), self._intercept), are_rows=True)
        k = len(self.beta_names_)
        return Targets(np.eye(k) if contrast is None else check.check_contrast(contrast, k))

    def _knots(self, X: ArrayLike, monotone: bool = True) -> Iterator[tuple[slice, Floats, Floats]]:
        """Yield blocks of checked X: their place, design rows, and quantiles on the grid."""
        for block, rows in design_blocks(X, self._intercept, len(self.grid_)):
            values = rows @ self.beta_grid_.T
            yield block, rows, make_monotone(self.grid_, values) if monotone else values

    def _quantiles(self, X: ArrayLike, levels: Floats, monotone: bool = True) -> Floats:
        predictions = np.empty((X.shape[0], len(levels)))
        for block, _, values in self._knots(X, monotone):
            predictions[block] = interpolate(self.grid_, values, levels, axis=1)
        return predictions

    def beta(self, quantiles: ArrayLike = None, *, exact: bool = False) -> Floats:
        """Return the coefficients at any levels.

        Parameters
        ----------
        quantiles : float or array-like of shape (q,), default=None
            Levels inside (0, 1), in any order. A float drops the first axis of the result.
            None means ``quantile``.
        exact : bool, default=False
            Whether to solve each level, rather than interpolate between grid levels.

        Returns
        -------
        beta : ndarray of shape (q, k)
            The coefficients, intercept first.
        """
        levels, is_scalar = self._levels(quantiles)
        if exact:
            beta = self._sample().fit(levels)
        else:
            beta = interpolate(self.grid_, self.beta_grid_, levels)
        return beta[0] if is_scalar else beta

    def predict(
        self, X: ArrayLike, quantiles: ArrayLike = None, *, rearrange: bool = True
    ) -> Floats:
        """Predict conditional quantiles.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n, n_features)
            The rows to predict at.
        quantiles : float or array-like of shape (q,), default=None
            Levels of the interpolated process. None gives ``X @ coef_ + intercept_``.
        rearrange : bool, default=True
            Whether to make each row's quantiles non-decreasing in the level. A prediction
            does not depend on which other levels are asked for.

        Returns
        -------
        y : ndarray of shape (n, q)
            The quantiles, or shape (n,) if ``quantiles`` is a float or None.
        """
        X = self._features(X)
        if quantiles is None:
            return np.asarray(X @ self.coef_ + self.intercept_)
        levels, is_scalar = self._levels(quantiles)
        predictions = self._quantiles(X, levels, rearrange)
        return predictions[:, 0] if is_scalar else predictions

    def predict_interval(self, X: ArrayLike, alpha: float = 0.05) -> Floats:
        """Return the central interval for a new observation at each row.

        Its ends are predicted quantiles, with no allowance for their estimation error.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n, n_features)
            The rows to predict at.
        alpha : float, default=0.05
            The share of observations expected outside the interval.

        Returns
        -------
        interval : ndarray of shape (n, 2)
            The lower and upper ends.
        """
        check.ERROR_RATE.check("alpha", alpha)
        cautions.warn_wide_alpha(alpha)
        return self.predict(X, [alpha / 2, min(1 - alpha / 2, np.nextafter(1, 0))])

    def cdf(self, X: ArrayLike, y: ArrayLike) -> Floats:
        """Return the conditional distribution function: the inverse of `predict`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n, n_features)
            The rows to condition on.
        y : float or array-like of shape (n,)
            The value for each row.

        Returns
        -------
        levels : ndarray of shape (n,)
            The last level whose predicted quantile is at most y; 0 below all of them.
        """
        X = self._features(X)
        n = X.shape[0]
        y = check.check_response(np.full(n, y) if np.isscalar(y) else y, n)
        sizes, levels = np.median(np.abs(self.beta_grid_), axis=0), np.empty(n)
        for block, rows, values in self._knots(X):
            rounding = 1e-14 * (np.abs(rows) @ sizes + np.abs(y[block]))
            levels[block] = invert(self.grid_, values, y[block], rounding)
        return levels

    def sparsity(self, X: ArrayLike, quantiles: ArrayLike = None) -> Floats:
        """Estimate the sparsity, which is 1 / density, at conditional quantiles.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n, n_features)
            The rows to condition on.
        quantiles : float or array-like of shape (q,), default=None
            Levels, as in `beta`.

        Returns
        -------
        sparsity : ndarray of shape (n, q)
            The difference quotient of exact fits, floored at half its standard error. It is
            NaN, with a warning, where ties leave no spread.
        """
        X, (levels, is_scalar) = self._features(X), self._levels(quantiles)
        sample = self._sample()
        estimates = sparsity.sparsities(sample, levels)
        result = np.empty((X.shape[0], len(levels)))
        for block, rows in design_blocks(X, self._intercept, len(levels)):
            result[block] = sparsity.evaluate(sample, estimates, rows)
        cautions.warn_no_spread(levels[np.isnan(result).any(axis=0)])
        return result[:, 0] if is_scalar else result

    def covariance(
        self,
        quantiles: ArrayLike = None,
        *,
        method: str = "robust",
        groups: ArrayLike = None,
        lags: int | str | None = None,
        n_resamples: int = 999,
        random_state: Seed = None,
    ) -> Floats:
        """Estimate the covariance of the fitted coefficients, within and across levels.

        Parameters
        ----------
        quantiles : float or array-like of shape (q,), default=None
            Levels, as in `beta`.
        method, groups, lags, n_resamples, random_state
            As in `conf_int`. "rank" and "direct" have no covariance, and "mcmb" has none
            across levels.

        Returns
        -------
        covariance : ndarray of shape (q, k, q, k)
            Or shape (k, k) for one float. It is NaN where `conf_int` is.
        """
        levels, is_scalar = self._levels(quantiles)
        sample = self._sample()
        request = self._request(sample, method, groups, lags, n_resamples, random_state)
        covariance = intervals.covariance(sample, levels, request)
        return covariance[0, :, 0] if is_scalar else covariance

    def conf_int(
        self,
        alpha: float = 0.05,
        *,
        quantiles: ArrayLike = None,
        contrast: ArrayLike = None,
        at: ArrayLike = None,
        method: str = "robust",
        groups: ArrayLike = None,
        lags: int | str | None = None,
        n_resamples: int = 999,
        random_state: Seed = None,
    ) -> Floats:
        """Return pointwise confidence intervals, from exact fits.

        Parameters
        ----------
        alpha : float, default=0.05
            The two-sided error rate: 0.05 gives 95% intervals.
        quantiles : float or array-like of shape (q,), default=None
            Levels, as in `beta`.
        contrast : array-like of shape (r, k), default=None
            Linear combinations of the coefficients, intercept first, to cover in their place.
        at : array-like of shape (r, n_features), default=None
            Rows of features whose conditional quantiles to cover in their place.
        method : str, default="robust"
            One of the sandwiches "robust", "sandwich", "nid", "iid" and "kernel"; the inversions
            "rank" and "direct" (which needs ``at``); or the resampling methods "xy", "weighted",
            "pwy" and "mcmb". The default does not assume that the quantiles are linear. The
            manual's page on intervals compares them.
        groups : array-like of shape (n,), default=None
            A cluster label for each training row, with "robust", "sandwich", "kernel", "xy" or
            "weighted".
        lags : int or "auto", default=None
            For training rows in time order, with the same methods: how many rows apart the
            dependence reaches. Sandwiches take Newey and West's weights, and resampling takes
            blocks of ``lags + 1`` rows. "auto" chooses from the scores' autocorrelation.
        n_resamples : int, default=999
            The number of replicates of a resampling method.
        random_state : int, RandomState or Generator, default=None
            Seeds resampling. The result does not depend on ``n_jobs``.

        Returns
        -------
        intervals : ndarray of shape (q, r, 2)
            Lower and upper ends; r is k by default. They are NaN, with an `InferenceWarning`,
            for an aliased column and where ties leave no spread. An interval that cannot be
            trusted also comes with that warning, which names it.
        """
        check.ERROR_RATE.check("alpha", alpha)
        (levels, is_scalar), sample = self._levels(quantiles), self._sample()
        request = self._request(sample, method, groups, lags, n_resamples, random_state)
        targets = self._targets(contrast, at)
        ends = intervals.intervals(sample, levels, targets, alpha, request)[2]
        return ends[0] if is_scalar else ends

    def conf_band(
        self,
        alpha: float = 0.05,
        *,
        quantiles: ArrayLike = None,
        contrast: ArrayLike = None,
        at: ArrayLike = None,
        random_state: Seed = None,
        method: str = "robust",
        groups: ArrayLike = None,
        lags: int | str | None = None,
        n_resamples: int = 999,
        n_draws: int = 4999,
    ) -> Floats:
        """Return bands that hold at all the levels at once, for each row by itself.

        The critical value is a quantile of the supremum of the studentised Gaussian process.

        Parameters
        ----------
        alpha : float, default=0.05
            The probability that a band misses its curve at any of the levels.
        quantiles : float or array-like of shape (q,), default=None
            Levels, as in `beta`. Here None means the grid levels in [1/8, 7/8].
        contrast, at, method, groups, lags, n_resamples
            As in `conf_int`. The method must have a covariance across levels.
        random_state : int, RandomState or Generator, default=None
            Seeds the paths, and any resampling.
        n_draws : int, default=4999
            The number of simulated paths.

        Returns
        -------
        bands : ndarray of shape (q, r, 2)
            Lower and upper ends, which contain those of `conf_int` and are NaN where they are.
        """
        check_is_fitted(self)
        check.ERROR_RATE.check("alpha", alpha)
        check.integer(1).check("n_draws", n_draws)
        levels, is_scalar = self._levels(
            central_levels(self.grid_) if quantiles is None else quantiles
        )
        sample, seed, targets = self._sample(), entropy(random_state), self._targets(contrast, at)
        request = self._request(sample, method, groups, lags, n_resamples, seed)
        ends = bands.bands(sample, levels, targets, alpha, request, n_draws, seed)
        return ends[0] if is_scalar else ends

    def summary(
        self,
        alpha: float = 0.05,
        *,
        quantiles: ArrayLike = None,
        feature_names: ArrayLike = None,
        method: str = "robust",
        groups: ArrayLike = None,
        lags: int | str | None = None,
        n_resamples: int = 999,
        random_state: Seed = None,
    ) -> Summary:
        """Tabulate estimates, standard errors, intervals and p-values by level.

        Parameters
        ----------
        alpha, quantiles, method, groups, lags, n_resamples, random_state
            As in `conf_int`. "rank" has intervals only.
        feature_names : array-like of shape (n_features,), default=None
            Names for the columns, in place of those seen in `fit`.

        Returns
        -------
        summary : Summary
            A table that prints as text, shows as HTML and has ``to_frame()``.
        """
        check.ERROR_RATE.check("alpha", alpha)
        levels, _ = self._levels(quantiles)
        sample = self._sample()
        if feature_names is not None:
            names = check.check_names(feature_names, self.n_features_in_)
            sample = replace(sample, names=["intercept"] * self._intercept + names)
        request = self._request(sample, method, groups, lags, n_resamples, random_state)
        return summarise(sample, levels, alpha, request)
