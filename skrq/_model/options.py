"""The options of inference as a user gave them, and the checked request that they make."""

from dataclasses import dataclass

import numpy as np

from .._inference.core.dependence import Clusters, Dependence, Lags, automatic_lags
from .._inference.core.sample import Sample
from .._inference.methods.table import METHODS, Request
from .._input import validation as check
from .._input.frames import check_row_order
from .._input.training import TrainingRows
from .._utils.typing import ArrayLike, Seed


@dataclass(frozen=True)
class Options:
    """A public function gathers its inference arguments here, and passes on only this."""

    method: str = "robust"
    groups: ArrayLike = None
    lags: int | str | None = None
    n_resamples: int = 999
    random_state: Seed = None

    def request(self, sample: Sample, rows: TrainingRows | None) -> Request:
        check.one_of(METHODS).check("method", self.method)
        check.integer(2).check("n_resamples", self.n_resamples)
        dependence = None
        if self.groups is not None or self.lags is not None:
            sample.require_local("Inference with groups or lags")
            assert rows is not None
            dependence = self._dependence(sample, rows)
        return Request(self.method, dependence, self.n_resamples, self.random_state)

    def _dependence(self, sample: Sample, rows: TrainingRows) -> Dependence | None:
        check_row_order(rows.labels, groups=self.groups)
        codes, lags = check.check_groups(self.groups, rows.is_used), self.lags
        if lags is None:
            return None if codes is None else Clusters(codes)
        if codes is not None:
            raise ValueError(
                "Pass groups or lags, not both. groups already allows any dependence over time "
                "within a cluster."
            )
        times = np.flatnonzero(rows.is_used)
        times -= times[0]
        (check.one_of(["auto"]) | check.integer(0, times[-1])).check("lags", lags)
        count = (
            automatic_lags(sample.without_dummies(), times) if isinstance(lags, str) else int(lags)
        )
        return Lags(count, times) if count else None
