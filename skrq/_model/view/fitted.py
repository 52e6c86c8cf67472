"""A record as the user wrapped it, and the user's arguments read against it."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._inference.core.bandwidth import Bandwidth
from ..._inference.core.partitioned import PartitionedSample
from ..._inference.core.sample import Sample
from ..._inference.core.sparsity import Sparsity, evaluate, sparsities
from ..._inference.core.targets import Targets
from ..._inference.methods.table import Request
from ..._input import parameters as check
from ..._input.formula.formula import Formula
from ..._input.frames import check_row_order, take_rows
from ..._input.linear.contrasts import is_named, named_contrast
from ..._input.names import find_places
from ..._input.numbers import plain_number
from ..._process.calibration import CalibratedProcess
from ..._process.grid import central_levels
from ..._process.process import SAME_LEVEL, Process
from ..._tables.summary import Summary
from ..._utils.blocks import design_rows, unit_rows
from ..._utils.messages import listing, warn
from ..._utils.typing import ArrayLike, Floats, Ints, Mask, Matrix
from ..constrained.problem import ConstrainedProblem
from ..constrained.subspace import Subspace
from ..holder import SETTINGS, Holder, record_of
from ..record import Record
from .options import Options
from .response import ResponseMap

Forecast = Process | CalibratedProcess


def _sparsity_at(
    estimates: list[Sparsity], mixing: Floats, intercept: bool, space: Subspace | None, X: Matrix
) -> Floats:
    return evaluate(estimates, mixing, space.features(X) if space else X, intercept)


@dataclass(frozen=True)
class Fitted:
    """An estimator's record, seen through the wrappers that the user put around it.

    ``steps`` lead from the user's X to the estimator's, whose columns are ``feature_names`` if
    the wrappers know better than it does. ``target_transformers`` do the same for y.
    Of several outputs, this is the one at the place ``output``.
    """

    estimator: Holder
    steps: list[Callable[[Any], Any]] = field(default_factory=list)
    feature_names: list[str] | None = None
    target_transformers: list[Any] = field(default_factory=list)
    calibration: CalibratedProcess | None = None
    output: int | None = None

    @cached_property
    def record(self) -> Record:
        return record_of(self.estimator)

    @property
    def process(self) -> Process:
        return self.record.process

    @property
    def forecast(self) -> Forecast:
        """What predicts: the process, after any calibration."""
        return self.calibration or self.process

    def without_data(self) -> "Fitted":
        return replace(self, estimator=copy.copy(self.estimator).remove_data())

    @property
    def intercept(self) -> bool:
        return self.record.intercept

    @property
    def formula(self) -> Formula | None:
        return self.record.formula

    @property
    def outer_formula(self) -> Formula | None:
        """The formula, if it reads the user's own columns and not those that steps made."""
        return None if self.steps else self.formula

    @property
    def names(self) -> list[str]:
        """The names of the coefficients."""
        if self.feature_names is None:
            return list(self.record.names)
        return ["intercept"] * self.intercept + self.feature_names

    @cached_property
    def whole(self) -> Sample:
        """The record's rows as they were given, with the estimator's settings as they are now."""
        record, settings = self.record, self.estimator
        check.check_parameters(settings, SETTINGS)
        rule, constant = plain_number(settings.bandwidth), float(settings.bandwidth_constant)
        build: Callable[..., Sample]
        if source := record.partitions:
            X, y, weight, _ = source.survey.sample
            build = partial(PartitionedSample, X, y, weight / source.survey.chance, source=source)
        elif record.rows:
            build = partial(Sample, record.rows.X, record.rows.y, record.rows.weight)
        else:
            raise ValueError(
                "This needs the training rows, and the model holds none: remove_data() dropped "
                "them, or it was fitted on Dask partitions and then stored. Predictions still "
                "work; for the rest, fit again."
            )
        return build(
            is_frequency=record.is_frequency,
            intercept=record.intercept,
            penalty=record.penalty,
            process=record.process,
            names=self.names,
            aliased=record.aliased,
            bandwidth=Bandwidth(rule, constant, int(settings.difference_order)),
            n_jobs=plain_number(settings.n_jobs),
            verbose=bool(settings.verbose),
        )

    @cached_property
    def constrained(self) -> ConstrainedProblem | None:
        record = self.record
        if not (record.rows and record.constraints):
            return None
        return ConstrainedProblem(record.rows, record.intercept, record.penalty, record.constraints)

    @property
    def subspace(self) -> Subspace | None:
        return self.constrained.subspace if self.constrained else None

    @cached_property
    def sample(self) -> Sample:
        """What inference is about: the model with no inequalities, in its free coefficients."""
        whole, problem, free = self.whole, self.constrained, self.record.free
        if not (problem and free):
            return whole
        rows, intercept = problem.free_rows, problem.free_intercept
        return replace(
            whole,
            X=rows.X,
            y=rows.y,
            offset=whole.y - rows.y,
            intercept=intercept,
            process=replace(whole.process, beta=free.beta, intercept=intercept),
            names=[whole.names[j] for j in self.subspace.free] if self.subspace else whole.names,
            aliased=free.aliased,
        )

    def binding(self, levels: Floats) -> tuple[Mask, str]:
        """Mark the levels at which an inequality binds, and say which, for a message."""
        if not (problem := self.constrained):
            return np.zeros(len(levels), dtype=bool), ""
        free = self.sample.fit(levels) if len(self.sample.names) else np.empty((len(levels), 0))
        is_bound, names = problem.binding(levels, free)
        return is_bound, (
            f"At level {listing(levels[is_bound])}, the fit is held by the constraint {names}. An "
            "estimate on a boundary is not near normal, so no interval or test is valid there."
        )

    def require_free(self, levels: Floats) -> None:
        is_bound, message = self.binding(levels)
        if is_bound.any():
            others = "" if is_bound.all() else "ask for other levels, or "
            raise ValueError(
                f"{message} For inference, {others}fit without that constraint. Predictions and "
                "predict_interval are not affected."
            )

    def sparsity(self, levels: Floats) -> Callable[[Matrix], Floats]:
        """Return the sparsities as a function of checked columns. It holds no training rows."""
        self.require_free(levels)
        sample = self.sample
        estimates, mixing = sparsities(sample, levels), sample.geometry.mixing
        return partial(_sparsity_at, estimates, mixing, sample.intercept, self.subspace)

    def _through_steps(self, X: ArrayLike) -> ArrayLike:
        for step in self.steps:
            X = step(X)
        return X

    def features(self, X: ArrayLike) -> Matrix:
        """Return the estimator's checked columns, from X as the user's model takes it."""
        X = self._through_steps(X)
        return self.formula.design(X) if self.formula else check.check_features(self.estimator, X)

    def response(self, X: ArrayLike, y: ArrayLike) -> ArrayLike:
        """Return y, or this output's column of it, or the left side of the formula."""
        if self.output is not None:
            if np.ndim(y) != 2:
                raise ValueError(f"y must have a column for each output, got shape {np.shape(y)}.")
            y = check.check_numbers(y, "y")[:, self.output]
        if self.formula and self.formula.left:
            return self.formula.response(self._through_steps(X), y)
        return y

    @cached_property
    def response_map(self) -> ResponseMap | None:
        if not self.target_transformers:
            return None
        return ResponseMap(self.target_transformers, self.record.y_core)

    def observations(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike = None
    ) -> tuple[Matrix, Floats, Floats]:
        """Return checked columns, responses in the user's units, and weights."""
        check_row_order(X=X, y=y, sample_weight=sample_weight)
        weight = check.check_weights(sample_weight, X.shape[0] if hasattr(X, "shape") else len(X))
        if self.formula and weight is not None and not weight.all():
            # Rows without weight may have categories that the fit did not see.
            X, y, weight = (take_rows(each, np.flatnonzero(weight)) for each in (X, y, weight))
        X, y = self.features(X), self.response(X, y)
        n = X.shape[0]
        return X, check.check_response(y, n), np.ones(n) if weight is None else weight

    def mirrored(self, levels: Floats) -> Floats:
        """Turn levels of y into the estimator's, or back. A decreasing map makes τ into 1 - τ."""
        return 1 - levels if self.response_map and self.response_map.sign < 0 else levels

    def process_at(self, levels: Floats) -> Forecast:
        """Return the forecast, or if it has no grid, one that is solved at these levels of y."""
        has_grid = self.calibration or self.process.on_grid.any()
        return self.forecast if has_grid else self.exact_process(self.mirrored(levels))

    def quantiles(self, X: Matrix, levels: Floats, process: Forecast | None = None) -> Floats:
        """Return quantiles at increasing levels in the units of y."""
        process = process or self.process_at(levels)
        levels, response = self.mirrored(levels), self.response_map
        values = process.quantiles(X, levels)
        return values if response is None else np.sort(response.back(values))

    def levels(self, quantiles: ArrayLike) -> tuple[Floats, bool]:
        """Check levels, and say if they were a single number. None is the model's own."""
        return check.check_levels(self.record.quantile if quantiles is None else quantiles)

    def asked_levels(self, quantiles: ArrayLike) -> tuple[Floats, bool]:
        """As `levels`, with a warning for those that the rows were too few to reach."""
        levels, is_scalar = self.levels(quantiles)
        if not self.calibration:
            self.record.warn_beyond(levels)
        elif len(
            far := levels[np.minimum(levels, 1 - levels) < self.calibration.edge * (1 - 1e-9)]
        ):
            warn(
                f"There are too few rows to calibrate level {listing(far)}: it needs "
                f"{1 / np.minimum(far, 1 - far).min() - 1:,.0f} held-out rows, and there were "
                f"{1 / self.calibration.edge - 1:,.0f}. The most extreme of them is used, so more "
                "new rows will lie beyond it than the level says.",
                UserWarning,
            )
        return levels, is_scalar

    def curve_levels(self, quantiles: ArrayLike, what: str) -> tuple[Floats, bool]:
        """As `levels`, but None is the central part of the grid."""
        if quantiles is not None:
            return self.levels(quantiles)
        self.process.require_grid(what, ", or pass quantiles=")
        return central_levels(self.process.grid), False

    def exact(self, levels: Floats) -> Floats:
        """Return exact ``(q, k)`` fits. Those at knots need no training rows."""
        nearest = self.process.nearest(levels)
        if (np.abs(nearest - levels) <= SAME_LEVEL).all():
            return self.process.coefficients(nearest)
        sample, problem = self.whole, self.constrained
        return problem.solve(levels, sample.n_threads) if problem else sample.fit(levels)

    def exact_process(self, levels: Floats) -> Process:
        """Return the process whose only knots are these levels."""
        knots = np.unique(levels)
        off_grid, straight = np.zeros(len(knots), dtype=bool), np.ones(len(knots) + 1)
        return Process(knots, self.exact(knots), off_grid, self.intercept, straight)

    def places(self, features: ArrayLike) -> Ints:
        """Return the places of coefficients that are given by name or number. None means all."""
        names = self.names
        return np.arange(len(names)) if features is None else find_places(features, names)

    def slopes(self) -> Targets:
        """Return every effect that a shift of y leaves alone.

        Where a full set of dummies stands for the intercept, those are its differences.
        """
        sample, names = self.whole, self.names
        constant = sample.constant
        first, *members = [-1] if constant is None else np.flatnonzero(constant)
        places = np.flatnonzero(np.arange(len(names)) != first)
        if sample.aliased[places].all():
            raise ValueError(
                "The model has no slopes to test: every column is constant or aliased."
            )
        matrix = unit_rows(places, len(names))
        for j in members:
            assert constant is not None
            matrix[j - 1, first] = -constant[j] / constant[first]
            names[j] = f"{names[j]} - {names[first]}"
        return Targets(matrix, labels=[names[j] for j in places])

    def coefficients(self, features: ArrayLike = None) -> Targets:
        places, names = self.places(features), self.names
        return Targets(unit_rows(places, len(names)), labels=[names[j] for j in places])

    def targets(self, contrast: ArrayLike = None, at: ArrayLike = None) -> Targets:
        if contrast is not None and at is not None:
            raise ValueError("Pass contrast or at, not both.")
        if at is not None:
            return Targets(design_rows(self.features(at), self.intercept), are_rows=True)
        if contrast is None:
            return self.coefficients()
        if isinstance(contrast, Summary):
            if contrast._coefficients != self.record.names:
                raise ValueError("This table is of a model with other coefficients than this one.")
            return contrast._targets
        if is_named(contrast):
            matrix, labels = named_contrast(contrast, self.names)
            return Targets(matrix, labels=labels)
        return Targets(check.check_contrast(contrast, len(self.record.names)))

    def free(self, targets: Targets) -> Targets:
        """Return targets in the coefficients of `sample`."""
        return self.subspace.targets(targets) if self.subspace else targets

    def request(self, options: Options, levels: Floats) -> Request:
        self.require_free(levels)
        return options.request(self.sample, self.record.rows)

    @property
    def scale(self) -> str:
        """The response that the coefficients are about, with any transformation of it."""
        name = self.record.response_name
        for transformer in self.target_transformers:
            if (function := getattr(transformer, "func", transformer)) is not None:
                label = getattr(function, "__name__", type(function).__name__)
                name = f"{label if label.isidentifier() else 'transformed'}({name})"
        return name
