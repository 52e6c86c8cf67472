"""Engel's households."""

from importlib.resources import files
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._utils.messages import import_extra

_ENGEL = """\
Annual income and food expenditure, in Belgian francs, of 235 Belgian working-class
households, from Ernst Engel's study of 1857. Public domain. The values are those of
Koenker and Bassett (1982), "Robust tests of heteroscedasticity based on regression
quantiles", Econometrica 50, 43-61, as distributed with R's quantreg.
"""


def load_engel(*, return_X_y: bool = False, as_frame: bool = False) -> Any:
    """Load Engel's data on the income and food expenditure of 235 Belgian households.

    The data are in the public domain; ``DESCR`` gives their source.

    Parameters
    ----------
    return_X_y : bool, default=False
        Whether to return ``(data, target)`` in place of a Bunch.
    as_frame : bool, default=False
        Whether to return pandas objects.

    Returns
    -------
    engel : Bunch or tuple
        With ``data`` (235, 1), ``target`` (235,), ``feature_names``, ``target_names``,
        ``frame`` and ``DESCR``.

    Examples
    --------
    >>> from skrq.datasets import load_engel
    >>> load_engel().feature_names
    ['income']
    """
    with files("skrq.datasets").joinpath("engel.csv").open() as file:
        table = np.loadtxt(file, delimiter=",", skiprows=1)
    data, target, frame = table[:, :1].copy(), table[:, 1].copy(), None
    if as_frame:
        frame = import_extra("pandas", "pandas").DataFrame(table, columns=["income", "foodexp"])
        data, target = frame[["income"]], frame["foodexp"]
    if return_X_y:
        return data, target
    names = {"feature_names": ["income"], "target_names": ["foodexp"]}
    return Bunch(data=data, target=target, frame=frame, **names, DESCR=_ENGEL)
