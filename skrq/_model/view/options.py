"""The options of inference as a user gave them, and the checked request that they make."""

from dataclasses import dataclass, fields, replace

from ..._inference.core.dependence import Clusters, Dependence, Lags, TwoWay, automatic_lags
from ..._inference.core.sample import Sample
from ..._inference.methods.table import METHODS, Request
from ..._input import parameters
from ..._input.frames import check_row_order
from ..._input.groups import check_groups, check_periods
from ..._input.training import TrainingRows
from ..._tables.summary import Summary
from ..._utils.typing import ArrayLike, Seed


@dataclass(frozen=True)
class Options:
    """A public function gathers its inference arguments here, and passes on only this."""

    method: str = "robust"
    groups: ArrayLike = None
    lags: int | str | None = None
    time: ArrayLike = None
    n_resamples: int = 999
    random_state: Seed = None

    @classmethod
    def of(cls, function: str, given: dict[str, ArrayLike]) -> "Options":
        """Gather the ``**options`` of a public function."""
        if unknown := sorted(set(given) - {each.name for each in fields(cls)}):
            raise TypeError(f"{function}() got an unexpected keyword argument {unknown[0]!r}")
        return cls(**given)

    @property
    def dependent(self) -> dict[str, ArrayLike]:
        """Those that were given of the options that say how rows depend on each other."""
        options = {"groups": self.groups, "lags": self.lags, "time": self.time}
        return {name: value for name, value in options.items() if value is not None}

    def like(self, contrast: ArrayLike) -> "Options":
        """Take the dependence of a table that stands for a contrast, unless one was given."""
        is_open = isinstance(contrast, Summary) and not self.dependent
        return replace(self, **contrast._dependent) if is_open else self

    def request(self, sample: Sample, rows: TrainingRows | None) -> Request:
        parameters.one_of(METHODS).check("method", self.method)
        parameters.integer(2).check("n_resamples", self.n_resamples)
        dependence = None
        if self.dependent:
            sample.require_local("Inference with groups, lags or time")
            assert rows is not None
            dependence = self._dependence(sample, rows)
        return Request(self.method, dependence, self.n_resamples, self.random_state)

    def _dependence(self, sample: Sample, rows: TrainingRows) -> Dependence | None:
        check_row_order(rows.labels, groups=self.groups, time=self.time)
        if self.groups is not None:
            if self.lags is not None or self.time is not None:
                raise ValueError(
                    "Pass groups or lags, not both, and time only with lags. groups already allows "
                    "any dependence within a cluster, and may have a second column for the period."
                )
            ways = [Clusters(codes) for codes in check_groups(self.groups, rows.is_used)]
            return ways[0] if len(ways) == 1 else TwoWay(ways)
        lags = self.lags
        times = check_periods(
            self.time, rows.is_used, not (parameters.is_number(lags) and lags == 0)
        )
        if lags is not None:
            (parameters.one_of(["auto"]) | parameters.integer(0, times.max())).check("lags", lags)
        if lags is None or isinstance(lags, str):
            lags = automatic_lags(sample.without_dummies(), times)
        return Lags(int(lags), times) if lags or self.time is not None else None
