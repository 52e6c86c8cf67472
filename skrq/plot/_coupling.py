"""The fit's error beside the Gaussian process that is coupled to it."""

from dataclasses import replace
from typing import Any

from .._coupling import GaussianCoupling
from .._model.view.fitted import Fitted
from .._model.view.wrappers import feature_names, peel
from .._utils.messages import import_extra
from .._utils.typing import ArrayLike
from ._axes import BLUE, ORANGE, finish, label_left, panels
from ._curves import chosen_places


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
    if not fitted.formula:
        fitted = replace(fitted, feature_names=feature_names(steps, model))
    places, names = chosen_places(fitted, features, ax), fitted.names
    axes = panels(ax, len(places))
    for panel, j in zip(axes, places, strict=True):
        if model.is_coupled_:
            panel.plot(model.grid_, model.empirical_path_[:, j], color=BLUE, label="$B_n$")
        label = "$Z^*$, coupled" if model.is_coupled_ else "$Z^*$, a random draw"
        panel.plot(model.grid_, model.path_[:, j], color=ORANGE, linestyle="--", label=label)
    return label_left(finish(axes, [names[j] for j in places], ax), "√n × error")
