"""The one door to a fitted regressor: its process, its sample, and what users ask of them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._inference.core.bandwidth import RULES, Bandwidth
from .._inference.core.dependence import Clusters, Dependence, Lags, automatic_lags
from .._inference.core.partitioned import PartitionedSample
from .._inference.core.sample import Sample
from .._inference.core.targets import Targets
from .._inference.methods.table import METHODS, Request
from .._input import validation as check
from .._input.formula import Formula
from .._input.frames import check_row_order
from .._input.names import find_places
from .._input.response import ResponseMap
from .._input.restrictions import is_named, named_contrast
from .._process.grid import central_levels
from .._process.process import SAME_LEVEL, Process
from .._utils.blocks import design_rows, unit_rows
from .._utils.typing import ArrayLike, Floats, Ints, Matrix, Seed
from .storage import unpack_matrix

# The parameters that are read at each call, and so can change without a refit.
SETTINGS = {
    "bandwidth": check.one_of(RULES) | check.number(lambda x: 0 < x < 0.5, "h inside (0, 0.5)"),
    "bandwidth_constant": check.number(lambda x: x > 0, "a positive number"),
    "difference_order": check.number(lambda x: x in (2, 4), "2 or 4"),
    "n_jobs": check.N_JOBS,
    "verbose": check.integer(0) | check.BOOLEAN,
}


@dataclass(frozen=True)
class Fitted:
    """A fitted regressor, as the user wrapped it. Only this class reads its private state.

    ``steps`` lead from the user's X to the regressor's, whose columns are ``feature_names`` if
    the wrappers know better than it does. ``target_transformers`` do the same for y.
    """

    regressor: Any
    steps: list[Callable[[Any], Any]] = field(default_factory=list)
    feature_names: list[str] | None = None
    target_transformers: list[Any] = field(default_factory=list)

    def __post_init__(self) -> None:
        check_is_fitted(self.regressor)

    @property
    def intercept(self) -> bool:
        return self.regressor._intercept

    @property
    def penalty(self) -> float:
        return self.regressor._penalty

    @property
    def own_levels(self) -> Floats:
        """``quantile`` and ``extra_quantiles``, as they were in the fit."""
        return self.regressor._own_levels

    @property
    def names(self) -> list[str]:
        """The names of the coefficients."""
        if self.feature_names is None:
            return list(self.regressor.beta_names_)
        return ["intercept"] * self.intercept + self.feature_names

    @cached_property
    def process(self) -> Process:
        model = self.regressor
        grid, knots = model.grid_, np.concatenate([model.grid_, model._off_grid])
        order, beta = knots.argsort(), np.concatenate([model.beta_grid_, model._beta_off_grid])
        cells = grid.searchsorted(np.append(knots[order], 1.0))  # those that each new one is in
        return Process(
            knots[order], beta[order], order < len(grid), self.intercept, model._powers[cells]
        )

    @cached_property
    def sample(self) -> Sample:
        model = self.regressor
        check.check_parameters(model, SETTINGS)
        build: Callable[..., Sample]
        if source := vars(model).get("_source"):
            X, y, weight, _ = source.sample
            build = partial(PartitionedSample, X, y, weight / source.chance, source=source)
        elif self.has_rows:
            build = partial(Sample, unpack_matrix(model._X), model._y, model._weight)
        else:
            raise ValueError(
                "This needs the training rows, and the model holds none: remove_data() dropped "
                "them, or it was fitted on Dask partitions and then stored. Predictions still "
                "work; for the rest, fit again."
            )
        return build(
            is_frequency=model._is_frequency,
            intercept=self.intercept,
            penalty=self.penalty,
            process=self.process,
            names=self.names,
            aliased=model.aliased_,
            bandwidth=Bandwidth(
                model.bandwidth, model.bandwidth_constant, int(model.difference_order)
            ),
            n_jobs=model.n_jobs,
            verbose=bool(model.verbose),
        )

    @property
    def has_rows(self) -> bool:
        return self.regressor._X is not None

    @property
    def response_name(self) -> str:
        return self.regressor._response_name

    @cached_property
    def formula(self) -> Formula | None:
        return self.regressor._formula and Formula.restore(self.regressor._formula)

    @property
    def training_columns(self) -> dict[str, Any]:
        """The raw columns that a formula read."""
        return self.regressor._columns

    def _through_steps(self, X: ArrayLike) -> ArrayLike:
        for step in self.steps:
            X = step(X)
        return X

    def features(self, X: ArrayLike) -> Matrix:
        """Return the regressor's checked columns, from X as the user's model takes it."""
        X = self._through_steps(X)
        return self.formula.design(X) if self.formula else check.check_features(self.regressor, X)

    def response(self, X: ArrayLike, y: ArrayLike) -> ArrayLike:
        """Return y, or the left side of the formula."""
        if self.formula and self.formula.left:
            return self.formula.response(self._through_steps(X), y)
        return y

    @cached_property
    def response_map(self) -> ResponseMap | None:
        if not self.target_transformers:
            return None
        return ResponseMap(self.target_transformers, self.regressor._y_core)

    def observations(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike = None
    ) -> tuple[Matrix, Floats, Floats | None]:
        """Return checked columns, responses in the user's units, and weights."""
        check_row_order(X=X, y=y, sample_weight=sample_weight)
        X, y = self.features(X), self.response(X, y)
        return (
            X,
            check.check_response(y, X.shape[0]),
            check.check_weights(sample_weight, X.shape[0]),
        )

    def mirrored(self, levels: Floats) -> Floats:
        """Turn levels of y into the regressor's, or back. A decreasing map makes τ into 1 - τ."""
        return 1 - levels if self.response_map and self.response_map.sign < 0 else levels

    def quantiles(self, X: Matrix, levels: Floats) -> Floats:
        """Return quantiles at increasing levels in the units of y, solved if there is no grid."""
        levels, response = self.mirrored(levels), self.response_map
        process = self.process if self.process.on_grid.any() else self.exact_process(levels)
        values = process.quantiles(X, levels)
        return values if response is None else np.sort(response.back(values))

    def levels(self, quantiles: ArrayLike) -> tuple[Floats, bool]:
        """Check levels, and say if they were a single number. None is the model's own."""
        return check.check_levels(self.regressor._quantile if quantiles is None else quantiles)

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
        return self.sample.fit(levels)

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
        sample, names = self.sample, self.names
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

    def targets(self, contrast: ArrayLike = None, at: ArrayLike = None) -> Targets:
        if contrast is not None and at is not None:
            raise ValueError("Pass contrast or at, not both.")
        if at is not None:
            return Targets(design_rows(self.features(at), self.intercept), are_rows=True)
        k = len(self.regressor.beta_names_)
        if contrast is None:
            return Targets(unit_rows(np.arange(k), k))
        if is_named(contrast):
            matrix, labels = named_contrast(contrast, self.names)
            return Targets(matrix, labels=labels)
        return Targets(check.check_contrast(contrast, k))

    def request(
        self,
        method: str,
        groups: ArrayLike,
        lags: int | str | None,
        n_resamples: int,
        random_state: Seed,
    ) -> Request:
        check.one_of(METHODS).check("method", method)
        check.integer(2).check("n_resamples", n_resamples)
        return Request(method, self._dependence(groups, lags), n_resamples, random_state)

    def _dependence(self, groups: ArrayLike, lags: int | str | None) -> Dependence | None:
        sample, is_used = self.sample, self.regressor._is_used
        if groups is None and lags is None:
            return None
        sample.require_local("Inference with groups or lags")
        check_row_order(self.regressor._row_labels, groups=groups)
        codes = check.check_groups(groups, is_used)
        if lags is None:
            return None if codes is None else Clusters(codes)
        if codes is not None:
            raise ValueError(
                "Pass groups or lags, not both. groups already allows any dependence over time "
                "within a cluster."
            )
        times = np.flatnonzero(is_used)
        times -= times[0]
        (check.one_of(["auto"]) | check.integer(0, times[-1])).check("lags", lags)
        count = (
            automatic_lags(sample.without_dummies(), times) if isinstance(lags, str) else int(lags)
        )
        return Lags(count, times) if count else None
