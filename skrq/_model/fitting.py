"""What a fit solves and records: the regressor's fitted state, and its migration."""

from typing import Any

import numpy as np

from .._inference.core.sample import effective_size
from .._input import validation as check
from .._input.formula import Formula
from .._input.frames import check_row_order, column_names
from .._input.partitions import DaskPartitions, example_rows, is_collection
from .._process.grid import auto_level, dyadic_grid
from .._process.interpolation import tail_powers
from .._solver import Problem, announcing_compilation, for_solver, pose, solve, survey
from .._utils.parallel import copying, thread_count
from .._utils.typing import ArrayLike, Floats, Matrix
from .storage import StoredEstimator, pack_matrix

_ROWS = ("_X", "_y", "_weight", "_is_used", "_columns", "_row_labels")


def _core(y: Floats) -> Floats:
    """Return an interval just inside the range of y, which so holds no row's own value."""
    return np.array([[0.999, 0.001], [0.001, 0.999]]) @ [y.min(), y.max()]


class Trainer(StoredEstimator):
    """The private half of the regressor, which writes the state that `Fitted` reads."""

    _intercept: bool

    def _train(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike) -> None:
        self._read_parameters()
        self._row_labels = check_row_order(X=X, y=y, sample_weight=sample_weight)
        self._response_name = "y" if hasattr(y, "chunks") else str(getattr(y, "name", None) or "y")
        self.__dict__.pop("_source", None)
        with announcing_compilation(bool(self.verbose)):
            if is_collection(X):
                self._fit_partitions(X, y, sample_weight)
            else:
                X, y = self._read_columns(X, y)
                y, weight = (
                    check.check_response(y, X.shape[0]),
                    check.check_weights(sample_weight, X.shape[0]),
                )
                self._fit_rows(X, y, weight)

    def _drop_rows(self) -> None:
        self.__dict__.pop("_source", None)
        self.__dict__.update(dict.fromkeys(_ROWS))

    def _read_columns(self, X: ArrayLike, y: ArrayLike) -> tuple[Matrix, ArrayLike]:
        """Record the columns and their names. Return them as numbers, and the response."""
        self._formula: dict[str, Any] | None = None
        self._columns: dict[str, Any] | None = None
        if self.formula is None:
            design = check.check_features(self, X, reset=True)
            self._name(getattr(self, "feature_names_in_", None), design.shape[1])
            return design, y
        formula, design = Formula.fit(self.formula, X, self._intercept)
        self.feature_names_in_ = np.array(column_names(X), dtype=object)
        self.n_features_in_ = len(self.feature_names_in_)
        self._formula, self._columns = formula.state(), formula.raw_columns(X)
        self._intercept = formula.intercept
        self._response_name = formula.left.names[0] if formula.left else self._response_name
        self._name(formula.names, design.shape[1])
        return design, formula.response(X, y)

    def _name(self, names: ArrayLike, count: int) -> None:
        names = [f"x{j}" for j in range(count)] if names is None else list(names)
        self.beta_names_ = np.array(["intercept"] * self._intercept + names, dtype=object)

    def _read_parameters(self) -> None:
        """Record what defines the fit, so that a later `set_params` cannot mix two models."""
        self._own_levels, _ = check.check_levels(self.quantile, "quantile")
        if self.extra_quantiles is not None and np.size(self.extra_quantiles):
            extra, _ = check.check_levels(self.extra_quantiles, "extra_quantiles")
            self._own_levels = np.union1d(self._own_levels, extra)
        self._quantile, self._penalty = float(self.quantile), float(self.alpha)
        self._intercept = bool(self.fit_intercept)
        self._is_frequency = self.weight_type == "frequency"

    def _fit_rows(self, X: Matrix, y: Floats, weight: Floats | None) -> None:
        self._is_used = np.ones(len(y), dtype=bool) if weight is None else weight > 0
        is_copy = weight is not None and not self._is_used.all()
        self._weight = weight = None if weight is None else weight[self._is_used]
        if is_copy:
            X, y = X[self._is_used], y[self._is_used]
            self._columns = self._columns and {
                k: v[self._is_used] for k, v in self._columns.items()
            }
        self._y_core, share = _core(y), 1 / len(y)
        if weight is not None:
            smallest = min(weight.min(), 1.0) if self._is_frequency else weight.min()
            share = smallest / weight.max() / (weight / weight.max()).sum()
        levels = self._choose_levels(effective_size(weight, len(y), self._is_frequency), share)

        threads, given, X = thread_count(self.n_jobs), X, for_solver(X)
        design = pose(X, y, weight, self._intercept, self._penalty, threads)
        must_copy = X is given and not is_copy
        # One level leaves a thread idle. With more, the copy waits for the design's memory.
        with copying(X, must_copy and len(levels) == 1 and threads > 1) as copy:
            beta = solve(design, levels, n_threads=threads, verbose=bool(self.verbose))
            self._keep(levels, beta, design)
            del design
            self._X = copy() if must_copy else pack_matrix(X)
        self._y = np.array(y)

    def _fit_partitions(self, X: Any, y: ArrayLike, weight: ArrayLike) -> None:
        if self.formula is not None:
            raise ValueError(
                "A formula learns categories and knots from all the rows at once, so it cannot be "
                "fitted on Dask partitions. Make the columns with Dask, and pass those."
            )
        self._read_columns(example_rows(X), y)
        design = survey(DaskPartitions.of(X, y, weight), self._intercept, self._penalty)
        totals, n = design.totals, design.totals.effective_size(self._is_frequency)
        smallest = min(totals.smallest, 1.0) if self._is_frequency else totals.smallest
        levels = self._choose_levels(n, smallest / totals.largest / totals.sums[0])
        threads = thread_count(self.n_jobs)
        self._keep(
            levels, solve(design, levels, n_threads=threads, verbose=bool(self.verbose)), design
        )
        self._drop_rows()
        self._source, self._y_core = design, _core(np.array([totals.low[-1], totals.high[-1]]))

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the partitions of a fit on Dask: their task graph, and its sample of rows."""
        return {name: value for name, value in super().__getstate__().items() if name != "_source"}

    def _choose_levels(self, n: float, share: float) -> Floats:
        """Set the grid, and return it followed by the other levels to solve."""
        if self.grid_level is None:
            self.grid_: Floats = np.empty(0)
            self._off_grid = self._own_levels
        else:
            level = auto_level(n) if isinstance(self.grid_level, str) else int(self.grid_level)
            self.grid_ = dyadic_grid(level, share)
            self._off_grid = self._own_levels[(self._own_levels[:, None] != self.grid_).all(axis=1)]
        return np.concatenate([self.grid_, self._off_grid])

    def _keep(self, levels: Floats, beta: Floats, design: Problem) -> None:
        m, own = len(self.grid_), beta[np.argmax(levels == self._quantile)]
        self.beta_grid_, self._beta_off_grid = beta[:m].copy(), beta[m:].copy()
        self.aliased_ = ~design.kept
        self._powers = tail_powers(self.grid_, self.beta_grid_, design.mean_row())
        self.coef_ = own[self._intercept :].copy()
        self.intercept_ = float(own[0]) if self._intercept else 0.0

    def _migrate(self, state: dict[str, Any]) -> dict[str, Any]:
        state = {"extra_quantiles": None, "formula": None} | state
        if state.get("_format_version") == 1:
            # Such a model keeps its interpolant: linear throughout, with the grid's knots alone.
            state["_own_levels"] = np.array([state["_quantile"]])
            state["_powers"] = np.ones(len(state["grid_"]) + 1)
            state["_off_grid"], state["_beta_off_grid"] = np.empty(0), state["beta_grid_"][:0]
            state["_is_frequency"] = state["weight_type"] == "frequency"
            state["_y_core"], state["_row_labels"] = _core(state["_y"]), None
            state |= {"_formula": None, "_columns": None, "_response_name": "y"}
        return state
