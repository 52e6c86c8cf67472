"""Tests of predicted quantiles against what then happened."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, xlogy

from .._process.integrals import pinball
from .._utils.typing import Floats, Mask
from .table import Printable, Table, pvalue_text


@dataclass(frozen=True, repr=False, eq=False)
class BacktestResult(Printable):
    """What `backtest` found. Each attribute but ``n`` is a float if one level was given as a float.

    Attributes
    ----------
    quantiles : ndarray of shape (q,)
        The levels.
    breach_rate : ndarray of shape (q,)
        The share of y below the prediction, which should be near the level.
    kupiec_pvalue : ndarray of shape (q,)
        Kupiec's (1995) likelihood ratio test of that share.
    christoffersen_pvalue : ndarray of shape (q,)
        Christoffersen's (1998) test of conditional coverage: that the share is right, and that a
        breach does not make the next one more or less likely.
    pinball : ndarray of shape (q,)
        The mean pinball loss.
    n : int
        The number of periods.
    """

    quantiles: Floats
    breach_rate: Floats
    kupiec_pvalue: Floats
    christoffersen_pvalue: Floats
    pinball: Floats
    n: int

    def _table(self) -> Table:
        columns = self.quantiles, self.breach_rate, self.kupiec_pvalue, self.christoffersen_pvalue
        rows = [
            [f"{level:g}", f"{rate:.4f}", pvalue_text(first), pvalue_text(second), f"{loss:.4g}"]
            for level, rate, first, second, loss in np.column_stack([*columns, self.pinball])
        ]
        header = ["quantile", "share below", "Kupiec p", "Christoffersen p", "pinball"]
        return Table(f"Backtest over {self.n:,} periods", header, [("", rows)])


def _log_likelihood(is_below: Mask, chance: float | None = None) -> float:
    """Return that of independent periods, at this ``chance`` of a breach or else at the best."""
    below, n = is_below.sum(), len(is_below)
    chance = below / max(n, 1) if chance is None else chance
    return float(xlogy(below, chance) + xlogy(n - below, 1 - chance))


def _at_level(errors: Floats, level: float) -> list[float]:
    is_below = errors < 0
    share = 2 * (_log_likelihood(is_below) - _log_likelihood(is_below, level))
    later, was_below = is_below[1:], is_below[:-1]
    chain = _log_likelihood(later[was_below]) + _log_likelihood(later[~was_below])
    both = share + 2 * (chain - _log_likelihood(later))
    loss = float(np.mean(pinball(errors, level)))
    return [level, is_below.mean(), chdtrc(1, max(share, 0)), chdtrc(2, max(both, 0)), loss]


def run_backtest(errors: Floats, levels: Floats, is_scalar: bool) -> BacktestResult:
    """Test the ``(n, q)`` differences between y and its predicted quantiles."""
    results = np.array([_at_level(*each) for each in zip(errors.T, levels, strict=True)])
    level, rate, kupiec, christoffersen, loss = results[0].tolist() if is_scalar else results.T
    return BacktestResult(level, rate, kupiec, christoffersen, loss, len(errors))
