"""Curves against the level: coefficients and marginal effects."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._inference.core.sample import Sample
from .._inference.core.targets import Targets
from .._inference.methods.table import Request
from .._inference.results.bands import bands
from .._inference.results.cautions import has_rows_for
from .._inference.results.intervals import intervals
from .._inference.results.joint import joint_band
from .._inference.results.least_squares import least_squares
from .._input import parameters
from .._input.names import by_label, find_place, find_places
from .._model.effects.marginal import average_effects
from .._model.results.predictions import exact_fits
from .._model.view.fitted import Fitted
from .._model.view.options import Options
from .._model.view.targets import coefficient_targets
from .._model.view.wrappers import unwrap
from .._tables.summary import Summary
from .._utils.messages import held_warnings, import_extra, warn
from .._utils.parallel import entropy
from .._utils.typing import ArrayLike, Floats, Seed
from ._axes import BLUE, ORANGE, finish, label_left, panels, shade_between

DECILE = 0.1


@parameters.takes_numpy_numbers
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
    n_resamples: int = 999,
    random_state: Seed = 0,
    ax: Any = None,
) -> Any:
    """Plot coefficients against τ, with intervals and the band, beside least squares.

    Parameters
    ----------
    model : QuantileProcessRegressor or Pipeline
        The fitted model. A penalised one is drawn without intervals or least squares, and so are
        the levels at which a constraint binds.
    features : str, int or list of them, default=None
        Names, or places in ``beta_names_``. None means all that are not aliased, less the
        intercept if ``ax`` has no room for it.
    quantiles : array-like of shape (q,), default=None
        The levels. None means the grid from 0.1 to 0.9, or in [1/8, 7/8] if rows are few,
        and on to the model's own levels. Those are marked, but for the median.
    alpha, method, groups, lags, time, n_resamples, random_state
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
    fitted, options = unwrap(model), Options(method, groups, lags, time, n_resamples, random_state)
    targets = coefficient_targets(fitted, chosen_places(fitted, features, ax))
    return _draw(fitted, targets, quantiles, alpha, band, titles, options, ax)


@parameters.takes_numpy_numbers
def effects(
    model: Any,
    X: ArrayLike = None,
    features: ArrayLike = None,
    *,
    by: ArrayLike = None,
    sample_weight: ArrayLike = None,
    quantiles: ArrayLike = None,
    alpha: float = 0.05,
    band: bool = True,
    titles: ArrayLike = None,
    method: str = "robust",
    groups: ArrayLike = None,
    lags: int | str | None = None,
    time: ArrayLike = None,
    n_resamples: int = 999,
    random_state: Seed = 0,
    ax: Any = None,
) -> Any:
    """Plot average marginal effects against τ, with intervals and the band, beside least squares.

    Given a table in place of a model, it draws that table's rows with its own intervals, and with a
    band if it has a joint law. Then only ``features``, which names rows, ``band``, ``titles``,
    ``random_state`` and ``ax`` apply.

    Parameters
    ----------
    model : QuantileProcessRegressor, Pipeline or Summary
        The fitted model, or any table. A penalised model is drawn without intervals or least
        squares.
    X, features, by, sample_weight
        As in `skrq.effects.marginal_effects`. Each row of its table is a panel.
    quantiles, band, titles, ax
        As in `coefficients`.
    alpha, method, groups, lags, time, n_resamples, random_state
        As in `QuantileProcessRegressor.conf_int`.

    Returns
    -------
    axes : ndarray of Axes
        One for each effect, or ``ax`` itself if that is a single Axes.

    Examples
    --------
    >>> from skrq import QuantileProcessRegressor, plot
    >>> from skrq.datasets import load_engel
    >>> X, y = load_engel(return_X_y=True, as_frame=True)
    >>> model = QuantileProcessRegressor(formula="np.log(income)").fit(X, y)
    >>> plot.effects(model, X)[0].get_ylabel()
    'effect on foodexp'
    """
    import_extra("matplotlib", "plot")
    if isinstance(model, Summary):
        return _draw_table(
            model, X if features is None else features, band, titles, random_state, ax
        )
    if X is None:
        raise TypeError("effects() needs the rows X to average over, unless it is given a table.")
    fitted, options = unwrap(model), Options(method, groups, lags, time, n_resamples, random_state)
    targets = average_effects(fitted, X, features, by, sample_weight).targets
    axes = _draw(fitted, targets, quantiles, alpha, band, titles, options, ax)
    return label_left(axes, f"effect on {fitted.scale}")


def _draw_table(
    table: Summary, rows: ArrayLike, band: bool, titles: ArrayLike, seed: Seed, ax: Any
) -> Any:
    places = np.arange(len(table.names)) if rows is None else find_places(rows, table.names)
    order, share = table.quantiles.argsort(), f"{100 * (1 - table.alpha):g}%"
    shades = [(np.stack([table.lower, table.upper], axis=-1), 0.3, f"{share} pointwise")]
    if band and table._root is not None and len(order) > 1:
        estimates = table.quantiles, table.estimate, table._root
        ends = joint_band(*estimates, table.alpha, 4999, entropy(seed), "levels")
        shades.append((ends, 0.13, f"{share} simultaneous"))
    titles = _titles(table.names, [table.names[j] for j in places], titles)
    levels, axes = table.quantiles[order], panels(ax, len(places))
    for panel, row in zip(axes, places, strict=True):
        panel.plot(levels, table.estimate[order, row], ".-", color=BLUE, label="estimate")
        for ends, opacity, label in shades:
            width = [-0.02, 0.02] if len(levels) == 1 else [0.0]  # so that one level shows
            x, own = levels + width, ends[order, row].repeat(len(width), axis=0)
            shade_between(panel, x, own, color=BLUE, alpha=opacity, label=label)
        if table.raw_gap is not None and row == 0:
            panel.plot(levels, table.raw_gap[order], "x", color=ORANGE, label="raw gap")
    return label_left(finish(axes, titles, ax), table._response)


def _shades(
    sample: Sample, levels: Floats, targets: Targets, alpha: float, band: bool, request: Request
) -> list[tuple[Floats, float, str]]:
    """Return the ``(q, r, 2)`` ends, the opacity and the label of the intervals and of the band."""
    share = f"{100 * (1 - alpha):g}%"
    shades = [(intervals(sample, levels, targets, alpha, request).ends, 0.3, f"{share} pointwise")]
    if band and request.method.is_joint:
        with held_warnings():  # the same as those of the intervals
            seed = entropy(request.random_state)
            ends = bands(sample, levels, targets, alpha, request, 4999, seed)
        shades.append((ends, 0.13, f"{share} simultaneous"))
    return shades


def _draw(
    fitted: Fitted,
    rows: Targets,
    quantiles: ArrayLike,
    alpha: float,
    band: bool,
    titles: ArrayLike,
    options: Options,
    ax: Any,
) -> Any:
    parameters.ERROR_RATE.check("alpha", alpha)
    sample, targets = fitted.inference.sample, fitted.inference.free(rows)
    titles = _titles(fitted.names, rows.names("contrast"), titles)
    levels, shades, means = _levels(fitted, quantiles, targets), [], None
    everywhere = np.ones(len(levels), bool), ""
    is_bound, message = everywhere if sample.penalty else fitted.inference.binding(levels)
    if is_bound.any() and message:
        warn(f"{message} The curve is drawn there without them.")
    if not is_bound.all():
        options = replace(options, random_state=entropy(options.random_state))
        request = fitted.inference.request(options, levels[~is_bound])
        sample = request.sample_for(sample, targets.matrix)  # once, for all that is drawn
        shades = _shades(sample, levels[~is_bound], targets, alpha, band, request)
        if sample.is_local:
            means = least_squares(sample, targets.matrix, request.dependence)
            means[0] += targets.offset

    values, axes = rows.values(exact_fits(fitted, levels)), panels(ax, len(titles))
    for row, panel in enumerate(axes):
        panel.plot(levels, values[:, row], color=BLUE, label="estimate")
        for found, opacity, label in shades:
            ends = np.full((len(levels), 2), np.nan)
            ends[~is_bound] = found[:, row]
            shade_between(panel, levels, ends, color=BLUE, alpha=opacity, label=label)
        if means is not None and np.isfinite(means[:, row]).all():
            mean, half = means[:, row] * [1, -ndtri(alpha / 2)]
            panel.axhline(mean, color=ORANGE, linestyle="--", linewidth=1.2, label="least squares")
            dots = {"color": ORANGE, "linestyle": ":", "linewidth": 1}
            for end in mean - half, mean + half:
                panel.axhline(end, **dots, label=f"its {100 * (1 - alpha):g}% interval")
        if (is_own := np.isin(levels, fitted.record.own_levels) & (levels != 0.5)).any():
            marks = {"color": BLUE, "s": 18, "zorder": 3, "label": "the model's level"}
            panel.scatter(levels[is_own], values[is_own, row], **marks)
    return finish(axes, titles, ax)


def _levels(fitted: Fitted, quantiles: ArrayLike, targets: Targets) -> Floats:
    levels = np.unique(fitted.curve_levels(quantiles, "A plot over the grid")[0])
    if quantiles is not None:
        return levels
    has_deciles = has_rows_for(fitted.inference.sample, DECILE, targets)
    ends = [DECILE, 1 - DECILE] if has_deciles else levels
    ends, grid = np.union1d(ends, fitted.record.own_levels), fitted.process.grid
    return np.union1d(grid[(ends[0] < grid) & (grid < ends[-1])], ends)


def _titles(others: list[str], names: list[str], titles: ArrayLike) -> list[str]:
    titles = by_label(titles)
    if titles is None or isinstance(titles, Mapping):
        known = list(dict.fromkeys(others + names))
        renamed = {known[find_place(name, known)]: title for name, title in (titles or {}).items()}
        return [str(renamed.get(name, name)) for name in names]
    titles = [titles] if isinstance(titles, str) else [str(title) for title in titles]
    if len(titles) != len(names):
        raise ValueError(f"titles must have one for each of the {len(names)} panels.")
    return titles


def chosen_places(fitted: Fitted, features: ArrayLike, ax: Any) -> list[int]:
    if features is not None:
        return fitted.places(features).tolist()
    places = np.flatnonzero(~fitted.record.aliased).tolist()
    has_room = ax is None or np.size(ax) >= len(places)
    if has_room or (constant := fitted.inference.whole.constant) is None:
        return places
    return [j for j in places if not constant[j]] if np.count_nonzero(constant) == 1 else places
