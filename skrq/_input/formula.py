"""Formulas, through formulaic. What a fit learns from one is kept as plain values."""

import ast
import copy
import re
from dataclasses import asdict, dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from .._utils.messages import import_extra, listing
from .._utils.typing import ArrayLike, Floats, Matrix
from .frames import column_names, column_types, is_temporal
from .names import unknown_name

DENSE_COLUMNS = 100  # up to which a design is returned as an array

_PLAIN = (str, bool, int, float, type(None))
_NOT_PLAIN = object()


def _formulaic() -> Any:
    return import_extra("formulaic", "formula")


@cache
def _functions() -> dict[str, Any]:
    """Return formulaic's ``bs``, made to extend its end pieces. New rows go beyond the old."""
    transforms = import_extra("formulaic.transforms", "formula")

    @transforms.stateful_transform
    def bs(x: Any, *arguments: Any, _state: Any = None, **options: Any) -> Any:
        options.setdefault("extrapolation", "extend")
        return transforms.basis_spline(x, *arguments, _state=_state, **options)

    return {"bs": bs}


def _plain(value: Any) -> Any:
    """Return state as builtins and arrays, without what formulaic keeps only for inspection."""
    if isinstance(value, dict):
        items = ((key, _plain(item)) for key, item in value.items())
        return {key: item for key, item in items if item is not _NOT_PLAIN}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    if hasattr(value, "__array__"):
        return np.array(value)
    return value if isinstance(value, _PLAIN) else _NOT_PLAIN


def _series(X: ArrayLike, name: str, dtype: Any) -> Any:
    """Return one column of any frame as a complete pandas Series of numbers or of categories."""
    pandas = import_extra("pandas", "formula")
    if is_temporal(dtype):
        raise ValueError(
            f"Column {name!r} holds dates or durations. Convert them to numbers or text."
        )
    column = X[name]
    if isinstance(column, pandas.Series):
        series = column.reset_index(drop=True)
    elif (order := getattr(dtype, "categories", None)) is not None and str(dtype).startswith(
        "Enum"
    ):
        series = pandas.Series(pandas.Categorical(column.to_list(), list(order)))
    else:
        series = pandas.Series(np.asarray(column))
    if (is_missing := series.isna()).any():
        raise ValueError(
            f"Column {name!r} has {is_missing.sum()} missing value(s), first in row "
            f"{is_missing.to_numpy().argmax()}. No row is dropped for you: drop or impute them."
        )
    if not isinstance(series.dtype, pandas.CategoricalDtype):
        series = pandas.Series(np.asarray(series)).infer_objects()
        if series.dtype.kind in "biuf":  # Narrow integers would overflow in a power or product.
            return (
                series.astype(np.int64)
                if series.dtype.kind in "iu" and series.dtype.itemsize < 8
                else series
            )
    series = series.astype("category").cat.remove_unused_categories()
    return series.cat.rename_categories(lambda c: c if isinstance(_plain(c), _PLAIN) else str(c))


def _frame(X: ArrayLike, wanted: list[str]) -> Any:
    if (names := column_names(X)) is None:
        raise TypeError(f"With a formula, X must be a data frame, got {type(X).__name__}.")
    types = dict(zip(names, column_types(X), strict=True))
    for name in wanted:
        if name not in types:
            raise ValueError(f"The formula needs the column {name!r}, which X does not have.")
    columns = {name: _series(X, name, types[name]) for name in wanted}
    return import_extra("pandas", "formula").DataFrame(columns, index=range(X.shape[0]))


def _names_in(code: str) -> set[str]:
    """Return the variables of a Python expression. formulaic's own list misses a spline's."""
    quoted = re.findall(r"`([^`]*)`", code) + re.findall(r"""Q\(["'](.*?)["']\)""", code)
    nodes = list(ast.walk(ast.parse(re.sub(r"`[^`]*`", "None", code).strip())))
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    return {n.id for n in nodes if isinstance(n, ast.Name) and n not in called} | set(quoted)


def _variables(side: Any, text: str, names: list[str]) -> list[str]:
    """Return the columns that one side uses, in the order of the formula's text."""
    used: set[str] = set()
    for factor in (factor for term in side for factor in term.factors):
        if factor.eval_method.value == "python":
            used |= _names_in(factor.expr)
        elif factor.eval_method.value == "lookup":
            if factor.expr not in names:
                raise unknown_name(factor.expr, names)
            used.add(factor.expr)
    return sorted((name for name in names if name in used), key=lambda name: text.find(name))


@dataclass
class Side:
    """What one side of a formula learned: spline knots and the like, and categories."""

    columns: list[str]
    transforms: dict[str, Any]
    categories: dict[str, list[Any]]
    numeric: list[str]
    names: list[str]

    def _spec(self, terms: Any, **state: Any) -> Any:
        return _formulaic().ModelSpec(
            terms,
            na_action="raise",
            output="sparse",
            transform_state=copy.deepcopy(self.transforms),
            **state,
        )

    def _materialise(self, spec: Any, frame: Any) -> Any:
        try:
            with np.errstate(all="ignore"):
                return spec.get_model_matrix(frame, context=_functions())
        except _formulaic().errors.FormulaicError as error:
            raise ValueError(f"The formula cannot be evaluated on X: {error}") from error

    def _check_categories(self, terms: Any, frame: Any) -> None:
        """formulaic would give an unknown category the baseline's value."""
        factors = {factor.expr: factor for term in terms for factor in term.factors}
        for expression, known in self.categories.items():
            found = re.fullmatch(r"C\(`?([^`,()]+)`?(,.*)?\)", expression)
            name = found[1] if found else expression
            if name in frame:
                seen = frame[name].unique().tolist()
            else:
                alone = [type(terms[0])([factors[expression]])]
                state = self._materialise(self._spec(_formulaic().Formula(alone)), frame).model_spec
                seen = state.encoder_state[expression][1]["categories"]
            if unseen := sorted(map(str, set(seen) - set(known))):
                raise ValueError(
                    f"Column {name!r} has categories not seen in fit: {listing(unseen)}."
                )

    def evaluate(self, terms: Any, X: ArrayLike, is_fit: bool = False) -> Matrix:
        frame, kind = _frame(X, self.columns), _formulaic().parser.types.Factor.Kind.CATEGORICAL
        numeric = [name for name in self.columns if frame[name].dtype.kind in "biuf"]
        if not is_fit:
            for name in set(self.numeric) - set(numeric):
                raise ValueError(f"Column {name!r} held numbers in fit, and now holds categories.")
            self._check_categories(terms, frame)
        state = {key: (kind, {"categories": list(known)}) for key, known in self.categories.items()}
        matrix = self._materialise(self._spec(terms, encoder_state=state), frame)
        spec = matrix.model_spec
        names = [str(name) for name in spec.column_names]
        if is_fit:
            self.transforms, self.numeric, self.names = _plain(spec.transform_state), numeric, names
            states = {key: _plain(value[1]) for key, value in spec.encoder_state.items()}
            self.categories = {k: s["categories"] for k, s in states.items() if "categories" in s}
            self._check_categories(terms, frame)
        elif names != self.names:
            changed = sorted(set(names) ^ set(self.names)) or names
            raise ValueError(f"The formula gives other columns than in fit: {listing(changed)}.")
        values = sparse.csr_array(matrix.__wrapped__, dtype=np.float64)
        if len(bad := values.indices[~np.isfinite(values.data)]):
            raise ValueError(
                f"The formula's term {names[bad[0]]!r} is NaN or infinite in some rows."
            )
        return values


@dataclass
class Formula:
    """A formula's text, the frame's columns, and what each side learned."""

    text: str
    available: list[str]
    intercept: bool
    right: Side
    left: Side | None

    @classmethod
    def restore(cls, state: dict[str, Any]) -> "Formula":
        left = state["left"] and Side(**state["left"])
        return cls(
            state["text"], state["available"], state["intercept"], Side(**state["right"]), left
        )

    def state(self) -> dict[str, Any]:
        return asdict(self)

    @staticmethod
    def _parse(text: str, available: list[str], intercept: bool) -> tuple[Any, Any]:
        formulaic = _formulaic()
        try:
            context = {"__formulaic_variables_available__": available}  # what "." stands for
            parsed = formulaic.Formula.from_spec(text, context=context)
        except formulaic.errors.FormulaicError as error:
            plain = re.sub(r"\x1b\[[\d;]*m", "", str(error)).encode("ascii", "ignore").decode()
            raise ValueError(f"The formula {text!r} cannot be read: {plain}") from error
        left, right = (parsed.lhs, parsed.rhs) if hasattr(parsed, "lhs") else (None, parsed)
        if not all(isinstance(s, formulaic.SimpleFormula) for s in (left, right) if s is not None):
            raise ValueError(
                f"The formula {text!r} has several parts. For fixed effects, add C(id)."
            )
        return left, right if intercept else formulaic.Formula([t for t in right if str(t) != "1"])

    @classmethod
    def fit(cls, text: str, X: ArrayLike, intercept: bool) -> tuple["Formula", Matrix]:
        """Return the fitted formula, and the design without its intercept's column."""
        _frame(X, [])
        available = [name for name in column_names(X) or [] if isinstance(name, str)]
        left, right = cls._parse(text, available, intercept)
        if not len(right):
            raise ValueError(f"The formula {text!r} has no terms and no intercept.")
        order = text.rpartition("~")[2]
        formula = cls(
            text,
            available,
            any(str(term) == "1" for term in right),
            Side(_variables(right, order, available), {}, {}, [], []),
            None if left is None else Side(_variables(left, text, available), {}, {}, [], []),
        )
        if formula.left and formula.left.evaluate(left, X, is_fit=True).shape[1] != 1:
            raise ValueError(f"The left side of {text!r} must be one numeric column.")
        return formula, formula._without_intercept(formula.right.evaluate(right, X, is_fit=True))

    @property
    def names(self) -> list[str]:
        return self.right.names[self.intercept :]

    def _without_intercept(self, values: Matrix) -> Matrix:
        values = values[:, int(self.intercept) :]
        return values.toarray() if values.shape[1] <= DENSE_COLUMNS else values

    def design(self, X: ArrayLike) -> Matrix:
        right = self._parse(self.text, self.available, self.intercept)[1]
        return self._without_intercept(self.right.evaluate(right, X))

    def has_response(self, X: ArrayLike) -> bool:
        return self.left is not None and set(self.left.columns) <= set(column_names(X) or [])

    def response(self, X: ArrayLike, y: ArrayLike) -> ArrayLike:
        """Return the left side's values. A ``y`` that comes as well must be the same."""
        if self.left is None or (y is not None and not self.has_response(X)):
            return y
        left = self._parse(self.text, self.available, self.intercept)[0]
        values: Floats = self.left.evaluate(left, X).toarray()[:, 0]
        if y is not None and not (
            np.shape(y) == values.shape and np.allclose(np.asarray(y), values, 1e-6, 0)
        ):
            raise ValueError(
                f"y differs from the formula's left side, {self.left.names[0]}. Pass one or the "
                "other."
            )
        return values

    def raw_columns(self, X: ArrayLike) -> dict[str, Any]:
        frame = _frame(X, self.right.columns)
        return {name: np.array(frame[name]) for name in frame}
