"""A model whose truth is known."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from .._input import parameters
from .._utils.parallel import entropy, generator
from .._utils.typing import ArrayLike, Floats, Seed

_NOISE = {
    "normal": stats.norm(),
    "t": stats.t(3),
    "chi2": stats.chi2(3),
    "exponential": stats.expon(),
}


def _law(noise: Any) -> Any:
    return _NOISE[noise] if isinstance(noise, str) else noise


def _location_scale_beta(scale: Floats, noise: Any, quantiles: ArrayLike) -> Floats:
    """Return the true coefficients. Stored couplings refer to this function by its name."""
    return 1.0 + np.multiply.outer(_law(noise).ppf(quantiles), scale)


@parameters.takes_numpy_numbers
def make_location_scale(
    n_samples: int = 500,
    n_features: int = 2,
    *,
    heteroscedasticity: float = 2.0,
    noise: Any = "normal",
    random_state: Seed = None,
) -> tuple[Floats, Floats, Callable[[ArrayLike], Floats]]:
    """Simulate y = 1 + x₁ + ... + xₚ + (1 + c x₁) e, with columns uniform on (0, 1).

    Parameters
    ----------
    n_samples : int, default=500
        The number of rows.
    n_features : int, default=2
        The number of columns.
    heteroscedasticity : float, default=2.0
        c, above -1. With 0, every slope is the same at all levels.
    noise : {"normal", "t", "chi2", "exponential"} or a SciPy distribution, default="normal"
        The law of e. "t" and "chi2" have three degrees of freedom.
    random_state : int, RandomState or Generator, default=None
        Seeds the draw.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
        The regressors.
    y : ndarray of shape (n_samples,)
        The response.
    true_beta : callable
        Maps (q,) levels to the true (q, n_features + 1) coefficients, intercept first.

    Examples
    --------
    >>> from skrq.datasets import make_location_scale
    >>> X, y, true_beta = make_location_scale(100, 2, random_state=0)
    >>> true_beta([0.5, 0.975]).round(2)
    array([[1.  , 1.  , 1.  ],
           [2.96, 4.92, 1.  ]])
    """
    parameters.integer(1).check("n_samples", n_samples)
    parameters.integer(1).check("n_features", n_features)
    parameters.number(lambda x: x > -1, "above -1").check("heteroscedasticity", heteroscedasticity)
    if not hasattr(noise, "ppf"):
        parameters.one_of(_NOISE).check("noise", noise)
    scale = np.zeros(n_features + 1)
    scale[:2] = 1.0, heteroscedasticity
    rng = generator(entropy(random_state))
    X = rng.random((n_samples, n_features))
    errors = _law(noise).ppf(rng.random(n_samples))
    y = 1 + X.sum(axis=1) + (1 + heteroscedasticity * X[:, 0]) * errors
    return X, y, partial(_location_scale_beta, scale, noise)
