"""A fit: from checked input and a plan to the record."""

from dataclasses import dataclass, replace

import numpy as np

from .._inference.core.sample import effective_size
from .._input.partitions import DaskPartitions
from .._input.training import Training, TrainingRows
from .._process.grid import auto_level, dyadic_grid
from .._process.interpolation import tail_powers
from .._process.process import Process
from .._solver import Penalty, Problem, for_solver, pose, solve, survey
from .._utils.blocks import count_distinct, linear_values
from .._utils.messages import warn
from .._utils.parallel import copying
from .._utils.typing import Floats, Matrix
from .penalties import PenaltyRule
from .record import Record


@dataclass(frozen=True)
class Plan:
    """What to solve, from an estimator's checked parameters."""

    quantile: float
    own_levels: Floats
    grid_level: int | str | None
    rule: PenaltyRule
    is_frequency: bool
    n_threads: int
    verbose: bool

    def grid(self, n: float, share: float) -> Floats:
        """Return the grid for ``n`` rows, the lightest of which has this share of the weight."""
        if self.grid_level is None:
            return np.empty(0)
        level = auto_level(n) if isinstance(self.grid_level, str) else int(self.grid_level)
        return dyadic_grid(level, share)

    def off_grid(self, grid: Floats) -> Floats:
        return self.own_levels[(self.own_levels[:, None] != grid).all(axis=1)]

    def lightest(self, smallest: float) -> float:
        """Return the weight of the lightest observation. A frequency weight counts several."""
        return min(smallest, 1.0) if self.is_frequency else smallest


def inner_range(y: Floats) -> Floats:
    return np.array([[0.999, 0.001], [0.001, 0.999]]) @ [y.min(), y.max()]


def _solved(
    training: Training,
    plan: Plan,
    penalty: Penalty,
    design: Problem,
    grid: Floats,
    y: Floats,
    n: float,
) -> Record:
    """Solve the grid and the plan's own levels. Of the n values of y, only the range matters."""
    levels = np.concatenate([grid, plan.off_grid(grid)])
    beta = solve(design, levels, n_threads=plan.n_threads, verbose=plan.verbose)
    powers = tail_powers(grid, beta[: len(grid)], design.mean_row())
    return Record(
        process=Process.joined(levels, beta, len(grid), training.intercept, powers),
        quantile=plan.quantile,
        own_levels=plan.own_levels,
        penalty=penalty,
        is_frequency=plan.is_frequency,
        names=training.names,
        aliased=~design.kept,
        formula=training.formula,
        response_name=training.response_name,
        y_core=inner_range(y),
        edge=1 / max(n, 2.0),
    )


def _warn_if_interpolating(record: Record, X: Matrix, y: Floats) -> None:
    """Warn of an unpenalised fit with a coefficient for each distinct row, which it so passes."""
    rank = np.count_nonzero(~record.aliased)
    if record.penalty or not 1 < len(np.unique(y[: 4 * rank])) <= rank:
        return
    residual = y - linear_values(X, record.process.beta[0], record.intercept)
    if np.abs(residual).max() <= 1e-8 * np.ptp(y) and count_distinct(X) <= rank:
        warn(
            f"The fit passes through every one of the {len(y)} rows, since {rank} coefficients are "
            "enough for that. All levels are then the same, and predictions are arbitrary. Use a "
            "penalty: alpha='auto', or QuantileProcessRegressorCV.",
            UserWarning,
        )


def _fit_rows(training: Training, plan: Plan, penalty: Penalty, rows: TrainingRows) -> Record:
    y, weight, share = rows.y, rows.weight, 1 / len(rows.y)
    if weight is not None:
        share = plan.lightest(weight.min()) / weight.max() / (weight / weight.max()).sum()
    grid = plan.grid(effective_size(weight, len(y), plan.is_frequency), share)

    n = float(weight.sum()) if plan.is_frequency and weight is not None else len(y)
    X = for_solver(rows.X, bool(penalty))
    design = pose(X, y, weight, training.intercept, penalty, plan.n_threads)
    is_callers = X is rows.X and bool(rows.is_used.all())
    # One level leaves a thread idle. With more, the copy waits for the design's memory.
    is_idle = len(grid) + len(plan.off_grid(grid)) == 1 and plan.n_threads > 1 and not penalty
    with copying(X, is_callers and is_idle) as copy:
        record = _solved(training, plan, penalty, design, grid, y, n)
        del design
        _warn_if_interpolating(record, X, y)
        return replace(record, rows=replace(rows, X=copy() if is_callers else X, y=np.array(y)))


def _fit_partitions(
    training: Training, plan: Plan, penalty: Penalty, partitions: DaskPartitions
) -> Record:
    design = survey(partitions, training.intercept, penalty.at(0.5))
    totals = design.totals
    share = plan.lightest(totals.smallest) / totals.largest / totals.sums[0]
    grid = plan.grid(totals.effective_size(plan.is_frequency), share)
    ends = np.array([totals.low[-1], totals.high[-1]])
    n = float(totals.effective_size(True)) if plan.is_frequency else totals.n
    return replace(_solved(training, plan, penalty, design, grid, ends, n), partitions=design)


def fit_process(training: Training, plan: Plan) -> Record:
    penalty = plan.rule.penalty(training, plan.own_levels, plan.is_frequency)
    if isinstance(training.rows, DaskPartitions):
        record = _fit_partitions(training, plan, penalty, training.rows)
    else:
        record = _fit_rows(training, plan, penalty, training.rows)
    record.warn_beyond(plan.own_levels)
    return record
