"""Pictures of a fitted process. They need Matplotlib, which is the ``plot`` extra.

Each function takes a fitted estimator or a pipeline that ends in one, and returns the axes.
"""

import math
import textwrap
from typing import Any

import numpy as np

from . import _validation as check
from ._blocks import densify, unit_rows
from ._coupling import GaussianCoupling
from ._fitted import Fitted
from ._frames import column_names, like
from ._inference.core.targets import Targets
from ._inference.results.bands import bands
from ._inference.results.intervals import intervals
from ._messages import held_warnings, import_extra
from ._names import find_place
from ._parallel import entropy
from ._typing import ArrayLike, Floats, Seed
from ._wrappers import feature_names, peel, unwrap

__all__ = ["coefficients", "coupling", "quantiles"]

_BLUE, _ORANGE = "#1f5fa8", "#c8550a"
_MOST_POINTS = 3000


def _panels(ax: Any, count: int) -> Any:
    """Return a flat array of ``count`` axes: the caller's, or a new grid."""
    if ax is not None:
        axes = np.ravel(np.array(ax, dtype=object))
        if len(axes) < count:
            raise ValueError(
                f"This plot needs {count} axes, got {len(axes)}. Pass more, or choose features=."
            )
        return axes[:count]
    columns = count if count <= 3 else min(math.ceil(math.sqrt(count)), 5)
    rows = math.ceil(count / columns)
    width, height = (5.0, 3.4) if count <= 2 else (3.1, 2.3)
    figure = import_extra("matplotlib.pyplot", "plot").figure(
        figsize=(max(width * columns, 6.4), height * rows + 0.6), layout="constrained"
    )
    return np.array([figure.add_subplot(rows, columns, j + 1) for j in range(count)])


def _finish(axes: Any, titles: list[str], ax: Any) -> Any:
    """Title the panels and add one legend. A single axes that was passed is returned as it came."""
    for panel, title in zip(axes, titles, strict=True):
        panel.set_title(textwrap.fill(title, 28), parse_math=False, fontsize="medium")
        panel.set_xlabel("quantile level τ")
        if min(panel.get_ylim()) < 0 < max(panel.get_ylim()):
            panel.axhline(0, color="0.75", linewidth=0.8, zorder=0)
    handles, labels = axes[0].get_legend_handles_labels()
    if ax is None:
        options = {"loc": "outside lower center", "ncols": len(labels), "frameon": False}
        axes[0].figure.legend(handles, labels, **options, fontsize="small")
    else:
        axes[0].legend(fontsize="small")
    return ax if hasattr(ax, "plot") else axes


def coefficients(
    model: Any,
    features: ArrayLike = None,
    *,
    quantiles: ArrayLike = None,
    alpha: float = 0.05,
    band: bool = True,
    method: str = "robust",
    groups: ArrayLike = None,
    lags: int | str | None = None,
    random_state: Seed = 0,
    ax: Any = None,
) -> Any:
    """Plot coefficients against τ, with intervals, the band and the least-squares line.

    Parameters
    ----------
    model : QuantileProcessRegressor or Pipeline
        The fitted model. A penalised one is drawn without intervals.
    features : str, int or list of them, default=None
        Names, or places in ``beta_names_``. None means all that are not aliased, less the
        intercept if ``ax`` has no room for it.
    quantiles : array-like of shape (q,), default=None
        The levels. None means the grid levels in [1/8, 7/8].
    alpha, method, groups, lags, random_state
        As in `QuantileProcessRegressor.conf_int`.
    band : bool, default=True
        Whether to draw the simultaneous band, which "rank" and "mcmb" do not have.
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
    places, names, sample = _chosen(fitted, features, ax), fitted.names, fitted.sample
    levels = np.unique(fitted.curve_levels(quantiles, "A plot over the grid")[0])
    shades, share = [], f"{100 * (1 - alpha):g}%"
    if not sample.penalty:
        check.ERROR_RATE.check("alpha", alpha)
        seed, targets = entropy(random_state), Targets(unit_rows(np.array(places), len(names)))
        request = fitted.request(method, groups, lags, 999, seed)
        ends = intervals(sample, levels, targets, alpha, request)[2]
        shades.append((ends, 0.3, f"{share} pointwise"))
        if band:
            with held_warnings():  # the same as those of the intervals
                ends = bands(sample, levels, targets, alpha, request, 4999, seed)
            shades.append((ends, 0.13, f"{share} simultaneous"))
    beta, mean = fitted.exact(levels), sample.least_squares(sample.y)

    axes = _panels(ax, len(places))
    for row, (panel, j) in enumerate(zip(axes, places, strict=True)):
        panel.plot(levels, beta[:, j], color=_BLUE, label="estimate")
        for ends, opacity, label in shades:
            panel.fill_between(
                levels, *ends[:, row].T, color=_BLUE, alpha=opacity, lw=0, label=label
            )
        panel.axhline(mean[j], color=_ORANGE, linestyle="--", linewidth=1.2, label="least squares")
    return _finish(axes, [names[j] for j in places], ax)


def _chosen(fitted: Fitted, features: ArrayLike, ax: Any) -> list[int]:
    if features is not None:
        return fitted.places(features).tolist()
    places = np.flatnonzero(~fitted.regressor.aliased_).tolist()
    if ax is None or np.size(ax) >= len(places) or (constant := fitted.sample.constant) is None:
        return places
    return [j for j in places if not constant[j]] if np.count_nonzero(constant) == 1 else places


def _sweep(X: ArrayLike, place: int, values: Floats) -> Any:
    """Return rows like X's, with one column set to ``values`` and the others typical."""
    names = column_names(X)
    columns = list(np.asarray(X).T) if names is None else [np.asarray(X[name]) for name in names]
    typical = []
    for column in columns:
        distinct, counts = np.unique(column, return_counts=True)
        is_number = np.asarray(distinct.tolist()).dtype.kind in "fiu"
        middle = np.searchsorted(counts.cumsum(), len(column) / 2)
        typical.append(distinct[[middle if is_number else counts.argmax()]].repeat(len(values)))
    typical[place] = values
    if names is None:
        return np.column_stack(typical)
    return like(X, dict(zip(names, typical, strict=True)))


def quantiles(
    model: Any,
    X: ArrayLike = None,
    y: ArrayLike = None,
    *,
    feature: str | int = 0,
    quantiles: ArrayLike = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95),
    ax: Any = None,
) -> Any:
    """Plot a fan of conditional quantiles along one feature, over the data.

    Other features are held at their median, or their commonest category, while the points
    show rows at all their values.

    Parameters
    ----------
    model : QuantileProcessRegressor or Pipeline
        The fitted model.
    X : array-like of shape (n, n_features), default=None
        Rows as ``model`` takes them. None means the training rows as the regressor saw them,
        after any pipeline steps.
    y : array-like of shape (n,), default=None
        Their responses, of which up to 3,000 are drawn.
    feature : str or int, default=0
        The numeric column of X to go along.
    quantiles : array-like of shape (q,), default=(0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)
        The levels.
    ax : Axes, default=None
        Where to draw. None makes a new figure.

    Returns
    -------
    ax : Axes
        The axes.

    Examples
    --------
    >>> from skrq import QuantileProcessRegressor, plot
    >>> from skrq.datasets import load_engel
    >>> X, y = load_engel(return_X_y=True, as_frame=True)
    >>> plot.quantiles(QuantileProcessRegressor().fit(X, y), X, y).get_xlabel()
    'income'
    """
    import_extra("matplotlib", "plot")
    fitted = unwrap(model)
    levels, is_training = np.unique(fitted.levels(quantiles)[0]), X is None
    if is_training:
        X, y, names = (
            densify(fitted.sample.X, ""),
            fitted.sample.y,
            fitted.names[fitted.intercept :],
        )
        y = fitted.response_map.back(y) if fitted.response_map else y
    else:
        X = X if column_names(X) else np.asarray(densify(X, ""))
        names = column_names(X) or [f"x{j}" for j in range(X.shape[1])]
    place = find_place(feature, names)
    column = X[names[place]] if column_names(X) else X[:, place]
    x = check.check_numbers(column, f"Feature {names[place]!r}")
    along = np.linspace(x.min(), x.max(), 200)
    rows = _sweep(X, place, along)
    fan = fitted.quantiles(rows if is_training else fitted.features(rows), levels)

    (panel,) = _panels(ax, 1)
    if y is not None:
        shown = slice(None, None, math.ceil(len(x) / _MOST_POINTS))
        response = check.check_response(y, len(x))
        panel.scatter(x[shown], response[shown], s=8, color="0.2", alpha=0.5, lw=0, zorder=1.5)
    for j in range(len(levels) // 2):
        panel.fill_between(along, fan[:, j], fan[:, -1 - j], color=_BLUE, alpha=0.12, linewidth=0)
    colours = import_extra("matplotlib", "plot").colormaps["viridis"](0.85 * levels)
    for level, curve, colour in list(zip(levels, fan.T, colours, strict=True))[::-1]:
        panel.plot(
            along, curve, color=colour, linewidth=2 if level == 0.5 else 1, label=f"{level:g}"
        )
    panel.set_xlabel(str(names[place]), parse_math=False)
    panel.set_ylabel(str(getattr(y, "name", None) or "y"), parse_math=False)
    panel.legend(title="τ", fontsize="small", ncols=math.ceil(len(levels) / 10))
    return panel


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
    model, steps, _ = peel(model, GaussianCoupling)
    fitted = Fitted(model.estimator_, feature_names=feature_names(steps, model))
    places, names = _chosen(fitted, features, ax), fitted.names
    axes = _panels(ax, len(places))
    for panel, j in zip(axes, places, strict=True):
        if model.is_coupled_:
            panel.plot(model.grid_, model.empirical_path_[:, j], color=_BLUE, label="$B_n$")
        label = "$Z^*$, coupled" if model.is_coupled_ else "$Z^*$, a random draw"
        panel.plot(model.grid_, model.path_[:, j], color=_ORANGE, linestyle="--", label=label)
    return _finish(axes, [names[j] for j in places], ax)
