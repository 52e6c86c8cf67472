"""The held-out loss and the coefficients along the path of penalties."""

from typing import Any

import numpy as np

from .._model.fit.lasso_path import follow_path
from .._model.fit.penalty import column_moments
from .._model.view.wrappers import unwrap
from .._utils.messages import import_extra
from ._axes import BLUE, ORANGE, panels

NAMED = 8  # slopes, as many as have colours that can be told apart


def path(model: Any, *, ax: Any = None) -> Any:
    """Plot the held-out loss, and the slopes, against the penalty ``alpha``.

    The largest slopes at the chosen penalty are named. With ``scale_penalty``, each is drawn times
    its column's standard deviation, so that they can be compared.

    Parameters
    ----------
    model : QuantileProcessRegressorCV or Pipeline
        The fitted model. After ``remove_data`` only the loss is drawn.
    ax : array of two Axes, default=None
        Where to draw. None makes a new figure.

    Returns
    -------
    axes : ndarray of Axes
        The loss, and then the slopes.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skrq import QuantileProcessRegressorCV, plot
    >>> model = QuantileProcessRegressorCV().fit(*load_diabetes(return_X_y=True))
    >>> plot.path(model)[0].get_ylabel()
    'held-out pinball loss'
    """
    ticker = import_extra("matplotlib.ticker", "plot")
    fitted = unwrap(model)
    record, search = fitted.record, vars(fitted.estimator)
    if "loss_path_" not in search:
        raise TypeError(
            f"plot.path needs a QuantileProcessRegressorCV, got {type(fitted.estimator).__name__}."
        )
    alphas, losses, penalty = search["alphas_"], search["loss_path_"], record.penalty
    axes, mean = panels(ax, 2 if record.rows else 1), losses.mean(axis=1)
    error = losses.std(axis=1) / np.sqrt(max(losses.shape[1] - 1, 1))
    axes[0].plot(alphas, mean, color=BLUE, label="mean over folds")
    shade = {"color": BLUE, "alpha": 0.2, "lw": 0, "label": "one standard error"}
    axes[0].fill_between(alphas, mean - error, mean + error, **shade)
    axes[0].set_ylabel("held-out pinball loss")
    if rows := record.rows:
        first = int(record.intercept)
        problem = rows, record.intercept, penalty, record.constraints
        fits = follow_path(*problem, record.quantile, alphas)
        slopes = np.array(list(fits))[:, first:]
        slopes *= column_moments(rows.X, rows.weight)[1] if penalty.by_level else 1.0
        order = np.argsort(-np.abs(slopes[np.argmax(alphas == penalty.alpha)]), kind="stable")
        order = order[np.count_nonzero(slopes, axis=0)[order] > 0]
        axes[1].plot(alphas, slopes[:, order[NAMED:]], color="0.75", linewidth=0.6)
        for j in order[:NAMED]:
            axes[1].plot(alphas, slopes[:, j], label=fitted.names[first + j].replace("$", r"\$"))
        axes[1].set_ylabel("slope" + " × standard deviation" * penalty.by_level)
    for panel in axes:
        panel.axvline(penalty.alpha, color=ORANGE, linestyle="--", linewidth=1, label="chosen")
        panel.set(xscale="log", xlabel="penalty alpha")
        if np.ptp(np.log10(panel.get_xlim())) < 3:  # Powers of ten alone would be too few.
            panel.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        panel.xaxis.set_major_formatter("{x:g}")
        panel.xaxis.set_minor_formatter("")
        beside = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if panel is not axes[0] else {}
        panel.legend(fontsize="small", frameon=False, **beside)
    return axes
