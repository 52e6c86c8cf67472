"""The quantile regression process as a scikit-learn regressor."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import RegressorMixin

from . import _validation as check
from ._fitted import SETTINGS, Fitted
from ._frames import check_row_order
from ._inference.core import sparsity
from ._inference.core.sample import effective_size
from ._inference.results import bands, cautions, intervals
from ._parallel import entropy, thread_count
from ._process.grid import MAX_LEVEL, auto_level, dyadic_grid
from ._process.interpolation import tail_powers
from ._routing import PREDICT, Requests
from ._solver import Design, SparseDesign, announcing_compilation, for_solver, pose, solve
from ._state import StoredEstimator, pack_matrix
from ._tables.summary import Summary, summarise
from ._typing import ArrayLike, Floats, Matrix, Seed

_CONSTRAINTS = {
    "quantile": check.number(lambda x: True, "a single number inside (0, 1)"),
    "grid_level": check.one_of(["auto"]) | check.integer(1, MAX_LEVEL) | check.NONE,
    "alpha": check.number(lambda x: x >= 0, "a non-negative L1 penalty"),
    "fit_intercept": check.BOOLEAN,
    "weight_type": check.one_of(["sampling", "frequency"]),
    **SETTINGS,
}


def _core(y: Floats) -> Floats:
    """Return an interval just inside the range of y, which so holds no row's own value."""
    return np.array([[0.999, 0.001], [0.001, 0.999]]) @ [y.min(), y.max()]


class QuantileProcessRegressor(RegressorMixin, StoredEstimator):
    """Exact linear quantile regression at every level, with inference.

    `fit` solves the linear program at each level of a dyadic grid, and at ``quantile``.
    Between those knots the process is interpolated. Intervals are computed on
    demand, from exact fits to the model's own copy of the training data.

    Parameters
    ----------
    quantile : float, default=0.5
        The level of ``coef_``, ``intercept_`` and plain ``predict(X)``.
    grid_level : int, "auto" or None, default="auto"
        L, from 1 to 14. The grid is ``j / 2**L``, plus tails that halve until they pass the
        most extreme row. "auto" is log2(n) / 2, kept within 4 to 8. With None there is no grid:
        only ``quantile`` and ``extra_quantiles`` are solved, and what needs the whole process
        refuses. Inference and ``exact=True`` still work at any level.
    extra_quantiles : float or array-like of shape (q,), default=None
        More levels to solve exactly. They and ``quantile`` are knots of the interpolant, but
        not members of ``grid_``.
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
        Threads for fitting, and joblib workers for resampling. -1 means all cores, and None
        one, unless ``joblib.parallel_config`` says otherwise.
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

    # A pipeline passes these on whether or not metadata routing is enabled.
    __metadata_request__predict: ClassVar = PREDICT
    _metadata_request = Requests()

    def __init__(
        self,
        quantile: float = 0.5,
        *,
        grid_level: int | str | None = "auto",
        extra_quantiles: ArrayLike = None,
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
        self.extra_quantiles = extra_quantiles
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
        """Solve every grid level, ``quantile`` and ``extra_quantiles`` exactly.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n, n_features)
            The regressors. Hundreds of columns that are mostly zeros, such as the dummies of
            fixed effects, go to the sparse solver, whether X is stored densely or not.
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
            self._read_parameters()
            self._row_labels = check_row_order(X=X, y=y, sample_weight=sample_weight)
            X = check.check_features(self, X, reset=True)
            n = X.shape[0]
            y, weight = check.check_response(y, n), check.check_weights(sample_weight, n)
            with announcing_compilation(bool(self.verbose)):
                self._fit_rows(X, y, weight)
            names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(X.shape[1])])
            self.beta_names_ = np.array(["intercept"] * self._intercept + list(names), dtype=object)
        return self

    def _read_parameters(self) -> None:
        """Record what defines the fit, so that a later `set_params` cannot mix two models."""
        self._own_levels, _ = check.check_levels(self.quantile, "quantile")
        if self.extra_quantiles is not None and np.size(self.extra_quantiles):
            extra, _ = check.check_levels(self.extra_quantiles, "extra_quantiles")
            self._own_levels = np.union1d(self._own_levels, extra)
        self._quantile, self._penalty = float(self.quantile), float(self.alpha)
        self._intercept = bool(self.fit_intercept)
        self._is_frequency = self.weight_type == "frequency"

    def _fit_rows(self, X: Matrix, y: Floats, weight: Floats | None) -> None:
        self._is_used = np.ones(len(y), dtype=bool) if weight is None else weight > 0
        is_copy = weight is not None and not self._is_used.all()
        self._weight = weight = None if weight is None else weight[self._is_used]
        if is_copy:
            X, y = X[self._is_used], y[self._is_used]
        self._y_core, share = _core(y), 1 / len(y)
        if weight is not None:
            smallest = min(weight.min(), 1.0) if self._is_frequency else weight.min()
            share = smallest / weight.max() / (weight / weight.max()).sum()
        levels = self._choose_levels(effective_size(weight, len(y), self._is_frequency), share)

        threads, given, X = thread_count(self.n_jobs), X, for_solver(X)
        design = pose(X, y, weight, self._intercept, self._penalty, threads)
        beta = solve(design, levels, n_threads=threads, verbose=bool(self.verbose))
        self._keep(levels, beta, design)
        del design  # before the copy, which lowers the peak memory
        self._X = np.array(X) if X is given and not is_copy else pack_matrix(X)
        self._y = np.array(y)

    def _choose_levels(self, n: float, share: float) -> Floats:
        """Set the grid, and return it followed by the other levels to solve."""
        if self.grid_level is None:
            self.grid_: Floats = np.empty(0)
            self._off_grid = self._own_levels
        else:
            level = auto_level(n) if isinstance(self.grid_level, str) else int(self.grid_level)
            self.grid_ = dyadic_grid(level, share)
            self._off_grid = self._own_levels[(self._own_levels[:, None] != self.grid_).all(axis=1)]
        return np.concatenate([self.grid_, self._off_grid])

    def _keep(self, levels: Floats, beta: Floats, design: Design | SparseDesign) -> None:
        m, own = len(self.grid_), beta[np.argmax(levels == self._quantile)]
        self.beta_grid_, self._beta_off_grid = beta[:m].copy(), beta[m:].copy()
        self.aliased_ = ~design.kept
        self._powers = tail_powers(self.grid_, self.beta_grid_, design.mean_row())
        self.coef_ = own[self._intercept :].copy()
        self.intercept_ = float(own[0]) if self._intercept else 0.0

    def _migrate(self, state: dict[str, Any]) -> dict[str, Any]:
        state.setdefault("extra_quantiles", None)
        if state.get("_format_version") == 1:
            # Such a model keeps its interpolant: linear throughout, with the grid's knots alone.
            state["_own_levels"] = np.array([state["_quantile"]])
            state["_powers"] = np.ones(len(state["grid_"]) + 1)
            state["_off_grid"], state["_beta_off_grid"] = np.empty(0), state["beta_grid_"][:0]
            state["_is_frequency"] = state["weight_type"] == "frequency"
            state["_y_core"], state["_row_labels"] = _core(state["_y"]), None
        return state

    def beta(self, quantiles: ArrayLike = None, *, exact: bool = False) -> Floats:
        """Return the coefficients at any levels.

        Parameters
        ----------
        quantiles : float or array-like of shape (q,), default=None
            Levels inside (0, 1), in any order. A float drops the first axis of the result.
            None means ``quantile``.
        exact : bool, default=False
            Whether to solve each level, rather than interpolate between the knots.

        Returns
        -------
        beta : ndarray of shape (q, k)
            The coefficients, intercept first.
        """
        fitted = Fitted(self)
        (levels, is_scalar), process = fitted.levels(quantiles), fitted.process
        beta = fitted.exact(levels) if exact else process.coefficients(process.known(levels))
        return beta[0] if is_scalar else beta

    def predict(
        self,
        X: ArrayLike,
        quantiles: ArrayLike = None,
        *,
        rearrange: bool = True,
        exact: bool = False,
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
            does not depend on which other levels are asked for, unless it is ``exact``.
        exact : bool, default=False
            Whether to solve the levels, rather than interpolate them. ``rearrange`` then sorts
            them among themselves.

        Returns
        -------
        y : ndarray of shape (n, q)
            The quantiles, or shape (n,) if ``quantiles`` is a float or None.
        """
        fitted = Fitted(self)
        X = fitted.features(X)
        if quantiles is None:
            return np.asarray(X @ self.coef_ + self.intercept_)
        levels, is_scalar = fitted.levels(quantiles)
        compute = fitted.exact_quantiles if exact else fitted.process.quantiles
        predictions = compute(X, levels, rearrange)
        return predictions[:, 0] if is_scalar else predictions

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike = None) -> float:
        """Return the R² of ``predict(X)``, as every scikit-learn regressor does.

        R² rewards the mean, not a quantile. Search with a scorer of `skrq.metrics` instead.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`.

        Returns
        -------
        score : float
            At most 1.
        """
        check_row_order(X=X, y=y, sample_weight=sample_weight)
        return super().score(X, y, sample_weight)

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
        fitted = Fitted(self)
        check_row_order(X=X, y=y)
        X = fitted.features(X)
        n = X.shape[0]
        return fitted.process.cdf(
            X, check.check_response(np.full(n, y) if np.isscalar(y) else y, n)
        )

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
        fitted = Fitted(self)
        X, (levels, is_scalar), sample = fitted.features(X), fitted.levels(quantiles), fitted.sample
        result = sparsity.evaluate(sample, sparsity.sparsities(sample, levels), X)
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
        fitted = Fitted(self)
        levels, is_scalar = fitted.levels(quantiles)
        request = fitted.request(method, groups, lags, n_resamples, random_state)
        covariance = intervals.covariance(fitted.sample, levels, request)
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
        fitted = Fitted(self)
        levels, is_scalar = fitted.levels(quantiles)
        request = fitted.request(method, groups, lags, n_resamples, random_state)
        targets = fitted.targets(contrast, at)
        ends = intervals.intervals(fitted.sample, levels, targets, alpha, request)[2]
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
        fitted = Fitted(self)
        check.ERROR_RATE.check("alpha", alpha)
        check.integer(1).check("n_draws", n_draws)
        levels, is_scalar = fitted.curve_levels(quantiles, "A band over the grid")
        seed, targets = entropy(random_state), fitted.targets(contrast, at)
        request = fitted.request(method, groups, lags, n_resamples, seed)
        ends = bands.bands(fitted.sample, levels, targets, alpha, request, n_draws, seed)
        return ends[0] if is_scalar else ends

    def summary(
        self,
        alpha: float = 0.05,
        *,
        quantiles: ArrayLike = None,
        features: ArrayLike = None,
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
        features : str, int or list of them, default=None
            The coefficients to show, by name or by place in ``beta_names_``. The others cost no
            time, which matters beside many fixed effects. None means all.
        feature_names : array-like of shape (n_features,), default=None
            Names for the columns, in place of those seen in `fit`.

        Returns
        -------
        summary : Summary
            A table that prints as text, shows as HTML and has ``to_frame()``.
        """
        check.ERROR_RATE.check("alpha", alpha)
        fitted = Fitted(self)
        if feature_names is not None:
            names = check.check_names(feature_names, self.n_features_in_)
            fitted = replace(fitted, feature_names=names)
        levels, _ = fitted.levels(quantiles)
        request = fitted.request(method, groups, lags, n_resamples, random_state)
        return summarise(fitted.sample, levels, fitted.places(features), alpha, request)
