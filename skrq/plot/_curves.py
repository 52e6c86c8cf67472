"""Curves against the level: the coefficients, and the coupling."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._coupling import GaussianCoupling
from .._inference.core.targets import Targets
from .._inference.results.bands import bands
from .._inference.results.cautions import has_rows_for
from .._inference.results.intervals import intervals
from .._inference.results.least_squares import least_squares
from .._input import validation as check
from .._input.names import by_label, find_place
from .._input.numbers import takes_numpy_numbers
from .._model.fitted import Fitted
from .._model.options import Options
from .._model.wrappers import feature_names, peel, unwrap
from .._utils.blocks import unit_rows
from .._utils.messages import held_warnings, import_extra
from .._utils.parallel import entropy
from .._utils.typing import ArrayLike, Floats, Seed
from ._axes import BLUE, ORANGE, finish, panels

DECILE = 0.1


@takes_numpy_numbers
def coefficients(
    model: Any,
    features: ArrayLike = None,
    *,
    quantiles: ArrayLike = None,
    alpha: float = 0.05,
    band: bool = True,
    titles: ArrayLike = None,
    method: str = "robust",
    groups: ArrayLike = None,
    lags: int | str | None = None,
    time: ArrayLike = None,
    random_state: Seed = 0,
    ax: Any = None,
) -> Any:
    """Plot coefficients against τ, with intervals and the band, beside least squares.

    Parameters
    ----------
    model : QuantileProcessRegressor or Pipeline
        The fitted model. A penalised one is drawn without intervals or least squares.
    features : str, int or list of them, default=None
        Names, or places in ``beta_names_``. None means all that are not aliased, less the
        intercept if ``ax`` has no room for it.
    quantiles : array-like of shape (q,), default=None
        The levels. None means the grid from 0.1 to 0.9, or in [1/8, 7/8] if rows are few,
        and on to the model's own levels. Those are marked, but for the median.
    alpha, method, groups, lags, time, random_state
        As in `QuantileProcessRegressor.conf_int`.
    band : bool, default=True
        Whether to draw the simultaneous band, where the method has one.
    titles : dict or list of str, default=None
        Other titles: for some coefficients by name, or for every panel in order.
    ax : Axes or array of Axes, default=None
        One for each coefficient. None makes a new figure.

    Returns
    -------
    axes : ndarray of Axes
        One for each coefficient, or ``ax`` itself if that is a single Axes.

    Examples
    --------
    >>> from skrq import QuantileProcessRegressor, plot
    >>> from skrq.datasets import load_engel
    >>> model = QuantileProcessRegressor().fit(*load_engel(return_X_y=True, as_frame=True))
    >>> [panel.get_title() for panel in plot.coefficients(model)]
    ['intercept', 'income']
    """
    import_extra("matplotlib", "plot")
    fitted = unwrap(model)
    places, sample = _chosen(fitted, features, ax), fitted.sample
    targets, titles = (
        Targets(unit_rows(np.array(places), len(fitted.names))),
        _titles(fitted, places, titles),
    )
    levels, shades, means = _levels(fitted, quantiles, targets), [], None
    if not sample.penalty:
        check.ERROR_RATE.check("alpha", alpha)
        seed, share = entropy(random_state), f"{100 * (1 - alpha):g}%"
        request = fitted.request(Options(method, groups, lags, time, random_state=seed))
        sample = request.sample_for(sample, targets.matrix)  # once, for all that is drawn
        beta, _, ends, _ = intervals(sample, levels, targets, alpha, request)
        shades.append((ends, 0.3, f"{share} pointwise"))
        if band and request.method.is_joint:
            with held_warnings():  # the same as those of the intervals
                ends = bands(sample, levels, targets, alpha, request, 4999, seed)
            shades.append((ends, 0.13, f"{share} simultaneous"))
        if sample.is_local:
            means = least_squares(sample, targets.matrix, request.dependence)
    else:
        beta = fitted.exact(levels)

    axes = panels(ax, len(places))
    for row, (panel, j) in enumerate(zip(axes, places, strict=True)):
        panel.plot(levels, beta[:, j], color=BLUE, label="estimate")
        for ends, opacity, label in shades:
            panel.fill_between(
                levels, *ends[:, row].T, color=BLUE, alpha=opacity, lw=0, label=label
            )
        if means is not None:
            mean, half = means[:, row] * [1, -ndtri(alpha / 2)]
            panel.axhline(mean, color=ORANGE, linestyle="--", linewidth=1.2, label="least squares")
            panel.axhspan(mean - half, mean + half, color=ORANGE, alpha=0.12, lw=0, zorder=0.5)
            panel.use_sticky_edges = False
        if (is_own := np.isin(levels, fitted.record.own_levels) & (levels != 0.5)).any():
            marks = {"color": BLUE, "s": 18, "zorder": 3, "label": "the model's level"}
            panel.scatter(levels[is_own], beta[is_own, j], **marks)
    return finish(axes, titles, ax)


def _levels(fitted: Fitted, quantiles: ArrayLike, targets: Targets) -> Floats:
    levels = np.unique(fitted.curve_levels(quantiles, "A plot over the grid")[0])
    if quantiles is not None:
        return levels
    ends = [DECILE, 1 - DECILE] if has_rows_for(fitted.sample, DECILE, targets) else levels
    ends, grid = np.union1d(ends, fitted.record.own_levels), fitted.process.grid
    return np.union1d(grid[(ends[0] < grid) & (grid < ends[-1])], ends)


def _titles(fitted: Fitted, places: list[int], titles: ArrayLike) -> list[str]:
    names, titles = fitted.names, by_label(titles)
    if titles is None or isinstance(titles, Mapping):
        renamed = {find_place(name, names): str(title) for name, title in (titles or {}).items()}
        return [renamed.get(j, names[j]) for j in places]
    titles = [titles] if isinstance(titles, str) else [str(title) for title in titles]
    if len(titles) != len(places):
        raise ValueError(f"titles must have one for each of the {len(places)} panels.")
    return titles


def _chosen(fitted: Fitted, features: ArrayLike, ax: Any) -> list[int]:
    if features is not None:
        return fitted.places(features).tolist()
    places = np.flatnonzero(~fitted.record.aliased).tolist()
    if ax is None or np.size(ax) >= len(places) or (constant := fitted.sample.constant) is None:
        return places
    return [j for j in places if not constant[j]] if np.count_nonzero(constant) == 1 else places


def coupling(model: Any, features: ArrayLike = None, *, ax: Any = None) -> Any:
    """Plot Bₙ beside the Gaussian process Z* that is coupled to it.

    Without ``true_beta`` there is no Bₙ, and Z* is a random draw that is shown alone.

    Parameters
    ----------
    model : GaussianCoupling or Pipeline
        The fitted transformer.
    features, ax
        As in `coefficients`.

    Returns
    -------
    axes : ndarray of Axes
        As in `coefficients`.

    Examples
    --------
    >>> from skrq import GaussianCoupling, plot
    >>> from skrq.datasets import make_location_scale
    >>> X, y, true_beta = make_location_scale(300, 1, random_state=0)
    >>> len(plot.coupling(GaussianCoupling(true_beta=true_beta, n_simulations=200).fit(X, y)))
    2
    """
    import_extra("matplotlib", "plot")
    model, steps, *_ = peel(model, lambda x: isinstance(x, GaussianCoupling), "GaussianCoupling")
    fitted = Fitted(model.estimator_)
    fitted = (
        fitted if fitted.formula else replace(fitted, feature_names=feature_names(steps, model))
    )
    places, names = _chosen(fitted, features, ax), fitted.names
    axes = panels(ax, len(places))
    for panel, j in zip(axes, places, strict=True):
        if model.is_coupled_:
            panel.plot(model.grid_, model.empirical_path_[:, j], color=BLUE, label="$B_n$")
        label = "$Z^*$, coupled" if model.is_coupled_ else "$Z^*$, a random draw"
        panel.plot(model.grid_, model.path_[:, j], color=ORANGE, linestyle="--", label=label)
    return finish(axes, [names[j] for j in places], ax)
