"""Tests of restrictions on the coefficients, at a few levels or over the whole process.

Each function takes a fitted model, however it is wrapped; with a transformed target, the
coefficients are those on the transformed scale. Where `conf_int` gives NaN with a warning,
so does a test of the same quantity; joint tests leave aliased columns out.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats

from . import _memory
from . import _validation as check
from ._fitted import Fitted
from ._inference.core.targets import Targets
from ._inference.methods.estimation import estimate_law
from ._inference.results import process_statistics, wald
from ._parallel import entropy
from ._typing import ArrayLike, Floats, Seed
from ._wrappers import unwrap

__all__ = ["ProcessTestResult", "WaldTestResult", "equal_slopes_test", "process_test", "wald_test"]


@dataclass(frozen=True)
class WaldTestResult:
    """The result of `wald_test` or `equal_slopes_test`.

    Attributes
    ----------
    statistic : float
        χ² with ``df`` degrees of freedom, or F if there is a ``df_denominator``.
    pvalue : float
        The probability of a larger statistic under the null.
    df : int
        The number of independent restrictions.
    df_denominator : float or None
        The denominator's degrees of freedom, for an F statistic.
    """

    statistic: float
    pvalue: float
    df: int
    df_denominator: float | None = None


@dataclass(frozen=True)
class ProcessTestResult:
    """The result of `process_test`.

    Attributes
    ----------
    statistic, pvalue : float
        The joint test of all the coefficients or contrasts.
    statistics, pvalues : ndarray of shape (r,)
        The test of each one by itself.
    names : list of str
        What each one is.
    quantiles : ndarray of shape (q,)
        The levels that were used.
    """

    statistic: float
    pvalue: float
    statistics: Floats
    pvalues: Floats
    names: list[str]
    quantiles: Floats = field(repr=False)


def wald_test(
    model: Any,
    restriction: ArrayLike,
    value: ArrayLike = 0.0,
    *,
    quantiles: ArrayLike = None,
    method: str = "robust",
    groups: ArrayLike = None,
    lags: int | str | None = None,
    n_resamples: int = 999,
    random_state: Seed = None,
) -> WaldTestResult:
    """Test linear restrictions on the coefficients, within and across levels.

    Parameters
    ----------
    model : QuantileProcessRegressor or Pipeline
        The fitted model.
    restriction : array-like of shape (r, q, k) or (r, q * k)
        Each of the r restrictions weighs the k coefficients at the q levels. For one level
        that is shape (r, k). A flat vector is a single restriction.
    value : float or array-like of shape (r,), default=0.0
        What each weighted sum equals under the null.
    quantiles : float or array-like of shape (q,), default=None
        The levels. None means the model's ``quantile``.
    method, groups, lags, n_resamples, random_state
        As in `QuantileProcessRegressor.covariance`.

    Returns
    -------
    result : WaldTestResult
        The χ² statistic and its p-value.

    Examples
    --------
    Is the slope at the upper quartile above that at the lower by 0.1?

    >>> from skrq import QuantileProcessRegressor
    >>> from skrq.datasets import load_engel
    >>> from skrq.hypotheses import wald_test
    >>> model = QuantileProcessRegressor().fit(*load_engel(return_X_y=True))
    >>> wald_test(model, [0, -1, 0, 1], 0.1, quantiles=[0.25, 0.75]).df
    1
    """
    fitted = unwrap(model)
    sample, (levels, _) = fitted.sample, fitted.levels(quantiles)
    q, k = len(levels), len(sample.names)
    matrix = np.atleast_2d(restriction)
    if matrix.shape[1:] not in ((q * k,), (q, k)):
        raise ValueError(
            f"restriction must have shape (r, {q}, {k}) or (r, {q * k}), for {q} level(s) of {k} "
            f"coefficients with any intercept first, got {np.shape(restriction)}."
        )
    matrix = check.check_contrast(matrix.reshape(-1, q * k), q * k, "restriction")
    value = check.check_numbers(np.atleast_1d(value), "value")
    if value.shape not in ((1,), (len(matrix),)):
        raise ValueError(
            f"value must be a number or have shape ({len(matrix)},), got {value.shape}."
        )
    request = fitted.request(method, groups, lags, n_resamples, random_state)
    statistic, df = wald.statistic(
        sample, levels, request, matrix.reshape(-1, q, k), np.broadcast_to(value, len(matrix))
    )
    return WaldTestResult(statistic, float(stats.chi2.sf(statistic, df)), df)


def equal_slopes_test(
    model: Any,
    quantiles: ArrayLike = (0.25, 0.5, 0.75),
    *,
    contrast: ArrayLike = None,
    method: str = "robust",
    groups: ArrayLike = None,
    lags: int | str | None = None,
    n_resamples: int = 999,
    random_state: Seed = None,
) -> WaldTestResult:
    """Test that every slope is the same at all the levels (Koenker and Bassett 1982).

    Parameters
    ----------
    model : QuantileProcessRegressor or Pipeline
        The fitted model.
    quantiles : array-like of shape (q,), default=(0.25, 0.5, 0.75)
        Two or more distinct levels.
    contrast : array-like of shape (r, k), default=None
        The effects to compare, as in `process_test`. None means every slope.
    method, groups, lags, n_resamples, random_state
        As in `QuantileProcessRegressor.covariance`.

    Returns
    -------
    result : WaldTestResult
        The Wald statistic over its ``df``, referred to the F distribution. With
        ``method="nid"`` this is what R's ``anova.rq`` reports.

    Examples
    --------
    >>> from skrq import QuantileProcessRegressor
    >>> from skrq.datasets import load_engel
    >>> from skrq.hypotheses import equal_slopes_test
    >>> model = QuantileProcessRegressor().fit(*load_engel(return_X_y=True))
    >>> round(equal_slopes_test(model, [0.25, 0.5, 0.75], method="nid").statistic, 3)
    15.557
    """
    fitted = unwrap(model)
    sample, levels = fitted.sample, _distinct(fitted.levels(quantiles)[0])
    differences, slopes = np.diff(np.eye(len(levels)), axis=0), _effects(fitted, contrast)[0].matrix
    advice = "Choose the slopes to compare with contrast=."
    _memory.require(
        6.0 * differences.size * slopes.size, f"Comparing {len(slopes):,} slopes", advice
    )
    matrix = np.kron(differences, slopes).reshape(-1, len(levels), slopes.shape[1])
    request = fitted.request(method, groups, lags, n_resamples, random_state)
    statistic, df = wald.statistic(sample, levels, request, matrix, np.zeros(len(matrix)))
    rest = float(sample.n * len(levels) - df)
    return WaldTestResult(statistic / df, float(stats.f.sf(statistic / df, df, rest)), df, rest)


def _effects(fitted: Fitted, contrast: ArrayLike) -> tuple[Targets, list[str]]:
    if contrast is None:
        return fitted.slopes()
    targets = fitted.targets(contrast)
    return targets, [f"contrast {j}" for j in range(len(targets.matrix))]


def _distinct(levels: Floats) -> Floats:
    distinct = np.unique(levels)
    if len(distinct) < 2:
        raise ValueError("Comparing levels needs at least two distinct quantiles.")
    return distinct


def process_test(
    model: Any,
    null: str = "no_effect",
    *,
    statistic: str = "ks",
    quantiles: ArrayLike = None,
    contrast: ArrayLike = None,
    method: str = "robust",
    groups: ArrayLike = None,
    lags: int | str | None = None,
    n_resamples: int = 999,
    n_draws: int = 4999,
    random_state: Seed = None,
) -> ProcessTestResult:
    """Test a hypothesis about the slopes at all levels at once.

    The null distribution is simulated from the Gaussian process Z*. For a constant effect,
    each simulated path has its own mean over the levels removed, as the estimate does. The
    one-sided nulls are simulated at their least favourable case, which is no effect.

    Parameters
    ----------
    model : QuantileProcessRegressor or Pipeline
        The fitted model.
    null : {"no_effect", "constant", "positive", "negative"}, default="no_effect"
        That the effect is zero, the same, at least zero or at most zero at every level.
    statistic : {"ks", "cvm"}, default="ks"
        Kolmogorov-Smirnov, the largest studentised departure from the null, or Cramér-von
        Mises, its mean square over the levels.
    quantiles : array-like of shape (q,), default=None
        The levels. None means the grid levels in [1/8, 7/8].
    contrast : array-like of shape (r, k), default=None
        The effects to test, intercept first. None means every slope.
    method, groups, lags, n_resamples
        As in `QuantileProcessRegressor.covariance`.
    n_draws : int, default=4999
        The number of simulated paths. No p-value is below 1 / (n_draws + 1).
    random_state : int, RandomState or Generator, default=None
        Seeds the paths, and any resampling.

    Returns
    -------
    result : ProcessTestResult
        The joint test, and that of each effect.

    Examples
    --------
    >>> from skrq import QuantileProcessRegressor
    >>> from skrq.datasets import load_engel
    >>> from skrq.hypotheses import process_test
    >>> model = QuantileProcessRegressor().fit(*load_engel(return_X_y=True))
    >>> process_test(model, null="constant", random_state=0).pvalue < 0.01
    True
    """
    check.one_of(process_statistics.NULLS).check("null", null)
    check.one_of(process_statistics.STATISTICS).check("statistic", statistic)
    check.integer(19).check("n_draws", n_draws)
    fitted = unwrap(model)
    sample, seed = fitted.sample, entropy(random_state)
    levels, _ = fitted.curve_levels(quantiles, "A test over the grid")
    levels = _distinct(levels) if null == "constant" else np.unique(levels)
    targets, names = _effects(fitted, contrast)
    request = fitted.request(method, groups, lags, n_resamples, seed)
    sample = request.sample_for(sample, targets.matrix)
    law = estimate_law(sample, levels, request)
    values, pvalues = process_statistics.simulate(
        sample, law, targets, request, null, statistic, n_draws, seed
    )
    return ProcessTestResult(
        float(values[-1]), float(pvalues[-1]), values[:-1], pvalues[:-1], names, levels
    )
