"""Tests of restrictions on the coefficients, at a few levels or over the whole process.

Each function takes a fitted model, however it is wrapped; with a transformed target, the
coefficients are those on the transformed scale. Where `conf_int` gives NaN with a warning,
so does a test of the same quantity; joint tests leave aliased columns out.
"""

from typing import Any

import numpy as np
from scipy import stats

from ._inference.core.targets import Targets
from ._inference.methods.table import Request
from ._inference.results import process_statistics, wald
from ._inference.results.joint import joint_test
from ._input import arrays, parameters
from ._input.linear.contrasts import is_named, named_restrictions, stated, states_a_value
from ._input.names import by_label
from ._model.results.intervals import own_law, table_part
from ._model.view.fitted import Fitted
from ._model.view.options import Options
from ._model.view.targets import coefficient_targets, read_targets, slope_targets
from ._model.view.wrappers import unwrap
from ._tables.results import ProcessTestResult, WaldTestResult
from ._tables.summary import Summary
from ._utils import memory
from ._utils.messages import listing
from ._utils.parallel import entropy
from ._utils.typing import ArrayLike, Floats, Seed

__all__ = ["ProcessTestResult", "WaldTestResult", "equal_slopes_test", "process_test", "wald_test"]


@parameters.takes_numpy_numbers
def wald_test(
    model: Any,
    restriction: ArrayLike = None,
    value: ArrayLike = 0.0,
    *,
    terms: ArrayLike = None,
    quantiles: ArrayLike = None,
    method: str = "robust",
    groups: ArrayLike = None,
    lags: int | str | None = None,
    time: ArrayLike = None,
    n_resamples: int = 999,
    random_state: Seed = None,
) -> WaldTestResult:
    """Test linear restrictions on the coefficients, within and across levels.

    Parameters
    ----------
    model : QuantileProcessRegressor or Pipeline
        The fitted model.
    restriction : str, list of str, Summary, or array-like of shape (r, q, k) or (r, q * k)
        Text such as ``"education = 0.1"`` or ``"a - 2 * b = 0"`` holds at each level. It is
        parsed and never evaluated; a name that looks like a number goes in backticks. In an
        array, each of the r restrictions weighs the k coefficients at the q levels. For one
        level that is shape (r, k), and a flat vector is a single restriction. A dict, Series or
        frame is read by its names, and a table stands for its rows, as in ``conf_int``. Those hold
        at each level.
    value : float or array-like of shape (r,), default=0.0
        What each weighted sum equals under the null, unless the text says.
    terms : str or list of str, default=None
        In place of ``restriction``: terms of the model's formula, such as ``"C(year)"`` or
        ``"educ:female"``. All their coefficients are tested together, at each level.
    quantiles : float or array-like of shape (q,), default=None
        The levels. None means the model's ``quantile``.
    method, groups, lags, time, n_resamples, random_state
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
    >>> wald_test(model, "x0 = 0.5", quantiles=[0.25, 0.75]).df
    2
    """
    fitted = unwrap(model)
    levels, _ = fitted.levels(quantiles)
    if (restriction is None) == (terms is None):
        raise ValueError("Pass either restriction or terms.")
    if terms is not None or isinstance(restriction, Summary):
        is_table = terms is None
        targets = read_targets(fitted, restriction) if is_table else _term_targets(fitted, terms)
        is_known = ~np.isnan(targets.offsets)
        values = _values(value, len(is_known))[is_known]
        matrix, values = _at_each_level(targets.matrix[is_known], values, len(levels))
        what = stated(restriction.names if terms is None else terms)
    else:
        matrix, values = _restrictions(restriction, value, len(levels), fitted.names)
        what = stated(restriction) if is_named(restriction) else f"{len(matrix)} restriction(s)"
    options = Options(method, groups, lags, time, n_resamples, random_state).like(restriction)
    request = fitted.inference.request(options, levels)
    statistic, df = _wald(fitted, levels, request, matrix, values)
    title = f"Wald test of {what}, at level {listing(levels)}{_allowing(request)}"
    return WaldTestResult(statistic, float(stats.chi2.sf(statistic, df)), df, title=title)


def _allowing(request: Request) -> str:
    return f", with {request.dependence}" if request.dependence else ""


def _wald(
    fitted: Fitted, levels: Floats, request: Request, matrix: Floats, values: Floats
) -> tuple[float, int]:
    """Test ``(r, q, k)`` restrictions, less those that the model's own equalities already make."""
    (r, q, k), sample = matrix.shape, fitted.inference.sample
    free = fitted.inference.free(Targets(matrix.reshape(-1, k)))
    offsets = free.offsets.reshape(r, q)
    matrix, left = free.matrix.reshape(r, q, -1), values - offsets.sum(axis=1)
    left[np.abs(left) <= 1e-12 * np.abs(offsets).sum(axis=1)] = 0.0
    if not (is_open := matrix.any(axis=(1, 2))).any() or left[~is_open].any():
        raise ValueError(
            "This cannot be tested: the model's constraints or columns already fix it."
        )
    return wald.statistic(sample, levels, request, matrix[is_open], left[is_open])


def _term_targets(fitted: Fitted, terms: ArrayLike) -> Targets:
    formula, rows = fitted.formula, fitted.inference.whole and fitted.record.rows
    if not (formula and rows and rows.columns):
        raise ValueError(
            "terms are those of a formula, and this model has none. Pass the names of the "
            "coefficients as restriction."
        )
    texts = [terms] if isinstance(terms, str) else list(terms)
    if not texts or not all(isinstance(text, str) and "~" not in text for text in texts):
        raise ValueError(f"terms must be text such as 'C(year)', or a list of it, got {terms!r}.")
    return coefficient_targets(fitted, formula.term_places(" + ".join(texts), rows.columns))


def _at_each_level(matrix: Floats, values: Floats, q: int) -> tuple[Floats, Floats]:
    return np.kron(np.eye(q), matrix).reshape(-1, q, matrix.shape[1]), np.tile(values, q)


def _values(value: ArrayLike, count: int) -> Floats:
    value = arrays.check_numbers(np.atleast_1d(value), "value")
    if value.shape not in ((1,), (count,)):
        raise ValueError(f"value must be a number or have shape ({count},), got {value.shape}.")
    return np.broadcast_to(value, count)


def _values_by_row(values: dict[str, float], restriction: ArrayLike) -> list[float]:
    """Order labelled values as the restrictions: by a frame's index, or by their text."""
    rows = list(restriction.index if np.ndim(restriction) == 2 else np.atleast_1d(restriction))
    if set(map(str, rows)) != set(values):
        raise ValueError(f"The labels of value must be those of the restrictions, {rows}.")
    return [values[row] for row in rows]


def _restrictions(
    restriction: ArrayLike, value: ArrayLike, q: int, names: list[str]
) -> tuple[Floats, Floats]:
    """Return ``(r, q, k)`` weights, and their values under the null."""
    k = len(names)
    if is_named(restriction):
        matrix, written = named_restrictions(restriction, names)
        if isinstance(labelled := by_label(value), dict):
            value = _values_by_row(labelled, restriction)
        values = _values(value, len(matrix))
        if values.any() and states_a_value(restriction, names):
            raise ValueError("Give the value in the restriction's text or in value, not in both.")
        return _at_each_level(matrix, written + values, q)
    matrix = np.atleast_2d(restriction)
    if matrix.shape[1:] not in ((q * k,), (q, k)):
        raise ValueError(
            f"restriction must have shape (r, {q}, {k}) or (r, {q * k}), for {q} level(s) of {k} "
            f"coefficients with any intercept first, got {np.shape(restriction)}."
        )
    matrix = arrays.check_contrast(matrix.reshape(-1, q * k), q * k, "restriction")
    return matrix.reshape(-1, q, k), _values(value, len(matrix))


@parameters.takes_numpy_numbers
def equal_slopes_test(
    model: Any,
    quantiles: ArrayLike = (0.25, 0.5, 0.75),
    *,
    contrast: ArrayLike = None,
    method: str = "robust",
    groups: ArrayLike = None,
    lags: int | str | None = None,
    time: ArrayLike = None,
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
    contrast : names, dicts, array-like of shape (r, k) or Summary, default=None
        The effects to compare, as in `process_test`. None means every slope.
    method, groups, lags, time, n_resamples, random_state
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
    sample, levels = fitted.inference.sample, _distinct(fitted.levels(quantiles)[0])
    differences, slopes = np.diff(np.eye(len(levels)), axis=0), _effects(fitted, contrast).matrix
    advice = "Compare fewer, with contrast=."
    size = 6.0 * differences.size * slopes.size
    memory.require(size, f"Comparing {len(slopes):,} slopes", advice)
    matrix = np.kron(differences, slopes).reshape(-1, len(levels), slopes.shape[1])
    options = Options(method, groups, lags, time, n_resamples, random_state).like(contrast)
    request = fitted.inference.request(options, levels)
    statistic, df = _wald(fitted, levels, request, matrix, np.zeros(len(matrix)))
    rest = float(sample.n * len(levels) - df)
    pvalue = stats.f.sf(statistic / df, df, rest)
    title = f"Equal slopes at level {listing(levels)}{_allowing(request)}"
    return WaldTestResult(statistic / df, float(pvalue), df, rest, title)


def _effects(fitted: Fitted, contrast: ArrayLike) -> Targets:
    return slope_targets(fitted) if contrast is None else read_targets(fitted, contrast)


def _distinct(levels: Floats, least: int = 2) -> Floats:
    distinct = np.unique(levels)
    if len(distinct) < least:
        raise ValueError(
            f"This test needs at least {['two', 'three'][least - 2]} distinct quantiles."
        )
    return distinct


@parameters.takes_numpy_numbers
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
    time: ArrayLike = None,
    n_resamples: int = 999,
    n_draws: int = 4999,
    random_state: Seed = None,
) -> ProcessTestResult:
    """Test a hypothesis about the slopes at all levels at once.

    The p-value is the share of curves, simulated from the Gaussian process Z*, that depart from the
    hypothesis as far as the fit does. Whatever the hypothesis leaves open, such as the size of a
    constant effect, is estimated on each simulated curve as it is on the fit. A hypothesis about
    the sign is simulated at its boundary, which is no effect.

    Parameters
    ----------
    model : QuantileProcessRegressor, Pipeline or Summary
        The fitted model. Or a table of `skrq.effects.counterfactual`, ``decomposition`` or
        ``short_panel``, whose effects are then tested at its own levels, with its own errors.
        ``contrast`` may name other rows of it.
    null : {"no_effect", "constant", "positive", "negative", "location_scale"}
        The hypothesis that, at every level, the effect is zero (the default), the same, at least
        zero or at most zero. "location_scale" says that the columns shift and stretch the
        distribution of y, and leave its shape.
    statistic : {"ks", "cvm"}, default="ks"
        Kolmogorov-Smirnov, the largest departure from the null at any level, in standard errors,
        or Cramér-von Mises, the mean square of those departures.
    quantiles : array-like of shape (q,), default=None
        The levels. None means the grid levels in [1/8, 7/8].
    contrast : names, dicts, array-like of shape (r, k) or Summary, default=None
        The effects to test, as in `QuantileProcessRegressor.conf_int`. None means every slope.
    method, groups, lags, time, n_resamples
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
    parameters.one_of(process_statistics.NULLS).check("null", null)
    parameters.one_of(process_statistics.STATISTICS).check("statistic", statistic)
    parameters.integer(19).check("n_draws", n_draws)
    least, seed = {"constant": 2, "location_scale": 3}.get(null), entropy(random_state)
    options = Options(method, groups, lags, time, n_resamples, seed)
    test = process_statistics.Test(null, statistic, n_draws, seed)
    title = f"Process test of null={null!r}, by statistic={statistic!r}"
    if table := own_law(model, contrast):
        rows = list(table._tested) if contrast is None or contrast is table else contrast
        levels = table_part(table, quantiles, rows, options).levels
        levels = _distinct(levels, least) if least else np.unique(levels)
        _, names, estimates, root, _ = table_part(table, levels, rows, options)
        values, pvalues = joint_test(levels, estimates, root, test)
    else:
        fitted = unwrap(model)
        levels, _ = fitted.curve_levels(quantiles, "A test over the grid")
        levels = _distinct(levels, least) if least else np.unique(levels)
        targets, inference = _effects(fitted, contrast), fitted.inference
        request, free = inference.request(options.like(contrast), levels), inference.free(targets)
        values, pvalues = process_statistics.simulate(inference.sample, levels, free, request, test)
        names, title = targets.names("contrast"), title + _allowing(request)
    joint = float(values[-1]), float(pvalues[-1])
    return ProcessTestResult(*joint, values[:-1], pvalues[:-1], names, levels, title)
