"""What an interval or a test is about: linear combinations of the coefficients."""

from dataclasses import dataclass

import numpy as np

from ..._utils.messages import listing
from ..._utils.typing import Floats, Ints, Mask
from .sample import Sample


@dataclass(frozen=True)
class Targets:
    """``(r, k)`` combinations; ``are_rows`` if they are design rows, so conditional quantiles.

    Messages use their ``labels``, or else number them. If the user never saw their order,
    ``is_by_name`` has messages name the coefficients that they involve.
    """

    matrix: Floats
    are_rows: bool = False
    is_by_name: bool = False
    labels: list[str] | None = None

    def is_empty(self, sample: Sample) -> Mask:
        """Mark the targets that involve no fitted column."""
        return np.count_nonzero(self.matrix[:, ~sample.aliased], axis=1) == 0

    def describe(self, sample: Sample, marked: Mask) -> str:
        """Name, for a message, the targets that are ``(q, r)`` ``marked`` at any level."""
        places = np.flatnonzero(marked.any(axis=0))
        if self.labels:
            return listing(list(dict.fromkeys(self.labels[j] for j in places)))
        if self.are_rows:
            return f"row {listing(places)} of at="
        matrix = self.matrix[places]
        if self.is_by_name or (np.count_nonzero(matrix, axis=1) == 1).all():
            return listing([sample.names[j] for j in np.flatnonzero(matrix.any(axis=0))])
        return f"contrast {listing(places)}"


def aliasing_advice(sample: Sample, places: Ints) -> str:
    """Say what to do about the aliased coefficients at ``places``."""
    advice = {}
    for j in places[:20]:
        column = sample.column(j)
        if not column.any():
            advice["Drop the columns that are zero in every training row."] = True
        elif np.ptp(column) == 0:
            hint = ", or pass fit_intercept=False" if sample.intercept else ""
            advice[f"A constant column repeats the intercept: drop it{hint}."] = True
        elif np.isin(column, (0, 1)).all():
            advice["For one-hot columns, use OneHotEncoder(drop='first')."] = True
        else:
            advice["Drop the columns that repeat what others hold."] = True
    return " ".join(advice)
