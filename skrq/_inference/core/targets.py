"""What an interval or a test is about: linear combinations of the coefficients."""

from dataclasses import dataclass

import numpy as np

from ..._messages import listing, warn
from ..._typing import Floats, Mask
from .sample import Sample


@dataclass(frozen=True)
class Targets:
    """``(r, k)`` combinations; ``are_rows`` if they are design rows, so conditional quantiles."""

    matrix: Floats
    are_rows: bool = False

    def is_empty(self, sample: Sample) -> Mask:
        """Mark the targets that involve no fitted column."""
        return np.count_nonzero(self.matrix[:, ~sample.aliased], axis=1) == 0

    def dropped(self, sample: Sample) -> Mask:
        """Mark, with a warning, the targets that involve aliased columns only."""
        is_dropped = self.is_empty(sample) & (not self.are_rows)
        if is_dropped.any():
            involved = np.flatnonzero(self.matrix[is_dropped].any(axis=0))
            warn(
                f"Aliased columns: {listing([sample.names[j] for j in involved], 20)}. Each is a "
                "linear combination of earlier columns, so its coefficient is 0 and inference "
                "on it is NaN. For one-hot columns, use OneHotEncoder(drop='first')."
            )
        return is_dropped
