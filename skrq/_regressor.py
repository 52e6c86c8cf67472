"""The quantile regression process as a scikit-learn regressor."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_is_fitted

from ._inference.core import sparsity
from ._inference.results import bands, cautions, intervals
from ._input import validation as check
from ._input.frames import check_row_order
from ._model import prediction
from ._model.fitted import SETTINGS, Fitted
from ._model.fitting import Trainer
from ._model.routing import PREDICT, Requests
from ._process.grid import MAX_LEVEL, central_levels
from ._tables.summary import Summary, summarise
from ._utils.parallel import entropy
from ._utils.typing import ArrayLike, Floats, Seed

_CONSTRAINTS = {
    "quantile": check.number(lambda x: True, "a single number inside (0, 1)"),
    "grid_level": check.one_of(["auto"]) | check.integer(1, MAX_LEVEL) | check.NONE,
    "formula": check.Constraint(lambda x: isinstance(x, str), "text") | check.NONE,
    "alpha": check.number(lambda x: x >= 0, "a non-negative L1 penalty"),
    "fit_intercept": check.BOOLEAN,
    "weight_type": check.one_of(["sampling", "frequency"]),
    **SETTINGS,
}


class QuantileProcessRegressor(RegressorMixin, Trainer):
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
    formula : str, default=None
        A formula such as ``"np.log(wage) ~ educ + C(region) + bs(age, df=4)"``, read by
        formulaic, the ``formula`` extra. X is then a data frame wherever it is taken, and ``y``
        is passed only if there is no left side. A formula is code: never take one from
        untrusted text.
    alpha : float, default=0.0
        The L1 penalty on the slopes, added to the mean pinball loss as in scikit-learn's
        ``QuantileRegressor``. It depends on the columns' scales, and shrinks the tails more
        than the median. A penalised fit has no confidence intervals.
    fit_intercept : bool, default=True
        Whether to add a constant column. A formula can also leave it out, with ``- 1``.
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
    band_quantiles_ : ndarray of shape (q,)
        The grid levels in [1/8, 7/8], which `conf_band` and process tests take by default.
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
        formula: str | None = None,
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
        self.formula = formula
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
        tags.target_tags.required = self.formula is None
        return tags

    def fit(self, X: ArrayLike, y: ArrayLike = None, sample_weight: ArrayLike = None) -> Self:
        """Solve every grid level, ``quantile`` and ``extra_quantiles`` exactly.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n, n_features)
            The regressors. Hundreds of columns that are mostly zeros, such as the dummies of
            fixed effects, go to the sparse solver, whether X is stored densely or not. A Dask
            array or frame is read in a few passes, and never gathered.
        y : array-like of shape (n,), default=None
            The response, unless it is the formula's left side.
        sample_weight : array-like of shape (n,), default=None
            Non-negative weights, read as ``weight_type`` says.

        Returns
        -------
        self : QuantileProcessRegressor
            The fitted model. If the call fails, the model stays as it was.
        """
        with self._fitting():
            check.check_parameters(self, _CONSTRAINTS)
            self._train(X, y, sample_weight)
        return self

    @property
    def band_quantiles_(self) -> Floats:
        return central_levels(self.grid_)

    def remove_data(self) -> Self:
        """Drop the training rows, so that the model can be shipped without them.

        It still predicts and scores. Inference, and exact fits off the knots, then refuse.

        Returns
        -------
        self : QuantileProcessRegressor
            The same model.
        """
        check_is_fitted(self)
        self._drop_rows()
        return self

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
            The rows to predict at. For a Dask collection the result is a lazy Dask array.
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
        return prediction.predict(self, X, quantiles, rearrange, exact)

    def score(self, X: ArrayLike, y: ArrayLike = None, sample_weight: ArrayLike = None) -> float:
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
        return super().score(X, Fitted(self).response(X, y), sample_weight)

    def predict_interval(self, X: ArrayLike, alpha: float = 0.05) -> Floats:
        """Return the central interval for a new observation at each row.

        Its ends are predicted quantiles, with no allowance for their estimation error.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n, n_features)
            The rows to predict at. For a Dask collection the result is a lazy Dask array.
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
        return prediction.cdf(self, X, y)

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
        contrast : str, dict, list of them, or array-like of shape (r, k), default=None
            What to cover in place of all the coefficients: some by name, or linear combinations
            such as ``{"education": 1, "experience": -1}``. An array has the intercept first.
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
        over: str = "levels",
    ) -> Floats:
        """Return bands that hold at all the levels at once, at all the rows, or both.

        The critical value is a quantile of the supremum of the studentised Gaussian process.

        Parameters
        ----------
        alpha : float, default=0.05
            The probability that a band misses its curve anywhere.
        quantiles : float or array-like of shape (q,), default=None
            Levels, as in `beta`. Here None means ``band_quantiles_``, the grid in [1/8, 7/8].
        contrast, at, method, groups, lags, n_resamples
            As in `conf_int`. Over levels, the method must have a covariance across them.
        random_state : int, RandomState or Generator, default=None
            Seeds the paths, and any resampling.
        n_draws : int, default=4999
            The number of simulated paths.
        over : {"levels", "rows", "both"}, default="levels"
            With "levels", each row of ``at`` or ``contrast`` has a band along τ. With "rows",
            each level has a band along all the rows, as a centile of a growth chart does.

        Returns
        -------
        bands : ndarray of shape (q, r, 2)
            Lower and upper ends, which contain those of `conf_int` and are NaN where they are.
        """
        fitted = Fitted(self)
        check.ERROR_RATE.check("alpha", alpha)
        check.integer(1).check("n_draws", n_draws)
        check.one_of(["levels", "rows", "both"]).check("over", over)
        levels, is_scalar = fitted.curve_levels(quantiles, "A band over the grid")
        seed, targets = entropy(random_state), fitted.targets(contrast, at)
        request = fitted.request(method, groups, lags, n_resamples, seed)
        ends = bands.bands(fitted.sample, levels, targets, alpha, request, n_draws, seed, over)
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
            A table that prints as text, shows as HTML and has ``to_frame()`` and ``wide()``.
        """
        check.ERROR_RATE.check("alpha", alpha)
        fitted = Fitted(self)
        if feature_names is not None:
            names = check.check_names(feature_names, len(self.coef_))
            fitted = replace(fitted, feature_names=names)
        levels, _ = fitted.levels(quantiles)
        request = fitted.request(method, groups, lags, n_resamples, random_state)
        return summarise(
            fitted.sample, levels, fitted.places(features), alpha, request, fitted.response_name
        )
