"""The table of interval methods, and a request for one of them."""

from collections.abc import Callable
from dataclasses import dataclass

from ..._utils.messages import listing
from ..._utils.typing import Floats, Seed
from ..core.bandwidth import Bandwidth
from ..core.dependence import Dependence
from ..core.sample import Sample
from . import direct, mcmb, rank, resampling
from .robust import leverage_inflation, windowed_densities
from .sandwich import (
    Sandwich,
    floored_densities,
    iid_densities,
    kernel_densities,
    nid_densities,
    noise_inflation,
)


@dataclass(frozen=True)
class Method:
    """A method is given by one of ``sandwich``, ``resampler`` and ``interval``."""

    sandwich: Sandwich | None = None
    resampler: Callable[[Sample, Floats, Floats, Dependence | None], resampling.Draw] | None = None
    interval: Callable[[Sample, float, Floats, Floats, float], Floats] | None = None
    takes_dependence: bool = False
    is_joint: bool = True  # it has a covariance across levels
    limit: Callable[[Bandwidth, Floats, float], Floats] = Bandwidth.capped
    needs_rows: bool = False
    per_draw: int = 1
    can_focus: bool = False  # on a few coefficients of a sparse design
    # What a comparison with the default can contradict, and the log ratio of their standard
    # errors that chance explains, times the root of the number of rows in the bandwidth.
    assumes: str = ""
    tolerance: float = 4.0
    inverts: bool = False  # the score test, whose variance is the sandwich's

    @property
    def has_errors(self) -> bool:
        return not (self.interval or self.inverts)


ROBUST = Sandwich(windowed_densities, leverage_inflation, is_observed=True)
_LINEAR = "that the quantiles are linear in the columns"

METHODS = {
    "robust": Method(ROBUST, takes_dependence=True, can_focus=True),
    "score": Method(ROBUST, takes_dependence=True, is_joint=False, can_focus=True, inverts=True),
    "sandwich": Method(
        Sandwich(floored_densities, noise_inflation), takes_dependence=True, assumes=_LINEAR
    ),
    "nid": Method(Sandwich(nid_densities), limit=Bandwidth.halved, assumes=_LINEAR, tolerance=5.5),
    "iid": Method(
        Sandwich(iid_densities),
        limit=Bandwidth.unlimited,
        assumes="that every row has the same error distribution",
        tolerance=5.0,
    ),
    "kernel": Method(Sandwich(kernel_densities), takes_dependence=True, limit=Bandwidth.halved),
    "rank": Method(interval=rank.rank_interval, is_joint=False),
    "direct": Method(interval=direct.direct_interval, is_joint=False, needs_rows=True),
    "xy": Method(resampler=resampling.pairs, takes_dependence=True, can_focus=True),
    "weighted": Method(resampler=resampling.weighted, takes_dependence=True, can_focus=True),
    "pwy": Method(resampler=resampling.pivotal),
    "mcmb": Method(resampler=mcmb.marginal_chain, is_joint=False, per_draw=mcmb.CHAIN_LENGTH),
}


@dataclass(frozen=True)
class Request:
    """A method by name, with its options."""

    name: str
    dependence: Dependence | None = None
    n_resamples: int = 999
    random_state: Seed = None

    @property
    def method(self) -> Method:
        return METHODS[self.name]

    def sample_for(self, sample: Sample, targets: Floats) -> Sample:
        return sample.focused(targets) if self.method.can_focus else sample

    def require(self, has: Callable[[Method], bool], what: str) -> None:
        if not has(self.method):
            others = [name for name, method in METHODS.items() if has(method)]
            raise ValueError(f"method={self.name!r} {what}. Use one of {listing(others, 10)}.")
