"""The table of estimates, as text, HTML and a data frame."""

from collections.abc import Callable
from dataclasses import dataclass
from string import ascii_lowercase
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._inference.core.targets import Targets
from .._inference.methods.table import METHODS
from .._inference.results.cautions import Caution
from .._input import parameters
from .._utils.messages import import_extra
from .._utils.typing import Floats
from .table import Printable, Table, pvalue_text, same_digits
from .wide import WideTable

STARS = (0.1, 0.05, 0.01)
DIGITS = parameters.integer(0, 15) | parameters.NONE


def _bracketed(letters: str) -> str:
    return f"[{','.join(letters)}]" if letters else ""


@dataclass(frozen=True, repr=False, eq=False)
class Summary(Printable):
    """Estimates and their uncertainty by level. Print it, show it in a notebook or convert it.

    Attributes
    ----------
    quantiles : ndarray of shape (q,)
        The levels.
    names : list of str
        The names of the k rows: coefficients, contrasts, predictions or effects.
    estimate, std_error, lower, upper, pvalue : ndarray of shape (q, k)
        The exact fits, their standard errors and intervals, and two-sided p-values. A method
        that inverts a test has no standard errors, and an end of its interval may be infinite.
    pseudo_r1 : ndarray of shape (q,)
        Koenker and Machado's (1999) share of the pinball loss that the regressors remove, or
        NaN where the rows are no sums of coefficients.
    bandwidth : ndarray of shape (q,)
        h at each level, or NaN for a method that has none.
    n : int
        The number of observations: rows with weight, or the total of frequency weights.
    method : str
        The method of inference.
    alpha : float
        The intervals' error rate.
    notes : list of str
        The warnings that came with the table, which it shows below the figures.
    caution : ndarray of shape (q, k)
        Why each row should not be trusted, or empty text where all is well. Tables show it as a
        letter with a footnote.
    controls : list of str or None
        After `skrq.effects.double_selection`, the other columns that it kept.
    raw_gap : ndarray of shape (q,) or None
        After `skrq.effects.decomposition`, the gap between the two groups' own sample quantiles.
    """

    quantiles: Floats
    names: list[str]
    estimate: Floats
    std_error: Floats
    lower: Floats
    upper: Floats
    pvalue: Floats
    pseudo_r1: Floats
    bandwidth: Floats
    n: float
    method: str
    alpha: float
    notes: list[str]
    _cautions: list[Caution]
    _details: list[str]
    _response: str
    _targets: Targets | None
    _coefficients: list[str]
    _dependent: dict[str, Any]
    _digits: int | None = None
    _subject: str = "Quantile regression of"
    _remarks: tuple[str, ...] = ()
    controls: list[str] | None = None
    raw_gap: Floats | None = None
    # Rows that are no sums of coefficients have a root of their joint covariance, and some of
    # them are the effects that a test takes by default.
    _root: Floats | None = None
    _tested: tuple[int, ...] = ()

    @property
    def contrast(self) -> Floats:
        """The weights of each row on the model's coefficients, with any intercept first."""
        if self._targets is None:
            raise AttributeError("The rows of this table are no weighted sums of coefficients.")
        return self._targets.matrix.copy()

    @property
    def caution(self) -> NDArray[np.object_]:
        texts = np.full(self.estimate.shape, "", dtype=object)
        for each in self._cautions:
            texts[each.marked] = [f"{text} {each.reason}".strip() for text in texts[each.marked]]
        return texts

    @property
    def _has_errors(self) -> bool:
        return self._root is not None or METHODS[self.method].has_errors

    def _marks(self, level: int, row: int) -> str:
        pairs = zip(ascii_lowercase, self._cautions, strict=False)
        return "".join(letter for letter, each in pairs if each.marked[level, row])

    def _footnotes(self, text: Callable[[Caution], str]) -> list[str]:
        pairs = zip(ascii_lowercase, self._cautions, strict=False)
        is_open = bool(np.isinf([self.lower, self.upper]).any())
        remarks = *self._remarks, *["An end of inf: the data set no limit on that side."] * is_open
        return [*remarks, *(f"[{letter}] {text(each)}" for letter, each in pairs)]

    def to_frame(self) -> Any:
        """Return a pandas DataFrame with a row for each level and coefficient."""
        pandas = import_extra("pandas", "pandas")
        axes = [self.quantiles, self.names]
        index = pandas.MultiIndex.from_product(axes, names=["quantile", "feature"])
        columns = ("estimate", "std_error", "lower", "upper", "pvalue", "caution")
        return pandas.DataFrame({name: getattr(self, name).ravel() for name in columns}, index)

    def _title(self) -> str:
        facts = [f"n = {self.n:,.10g}", f"method = {self.method}", *self._details]
        return f"{self._subject} {self._response}: " + ", ".join(facts)

    def _header(self) -> list[str]:
        ends = f"[{50 * self.alpha:g}%", f"{100 - 50 * self.alpha:g}%]"
        header = ["", "estimate", "std. error", *ends, "p-value"]
        return self._shown(header + ["caution"] * bool(self._cautions))

    def _shown(self, cells: list[str]) -> list[str]:
        """Leave out the standard error of a method that has none."""
        return cells if self._has_errors else cells[:2] + cells[3:]

    def _facts(self, digits: int | None) -> dict[str, list[str]]:
        """Return what is shown of each level beside its rows."""
        if self.raw_gap is not None:
            return {"raw gap": same_digits(self.raw_gap, self.std_error[:, 0], 3, digits)}
        return {"pseudo-R1": [f"{x:.3f}" for x in self.pseudo_r1]} if self._targets else {}

    def _caption(self, j: int) -> str:
        facts = [f"{name} = {cells[j]}" for name, cells in self._facts(self._digits).items()]
        facts += [] if np.isnan(self.bandwidth[j]) else [f"h = {self.bandwidth[j]:.3g}"]
        return f"quantile {self.quantiles[j]:g}" + f": {', '.join(facts)}" * bool(facts)

    def _rows(self, j: int) -> list[list[str]]:
        numbers = np.stack([self.estimate, self.std_error, self.lower, self.upper], axis=2)[j]
        rows = (
            [name, *same_digits(row, row[1:2], 5, self._digits), pvalue_text(self.pvalue[j, i])]
            + [_bracketed(self._marks(j, i))] * bool(self._cautions)
            for i, (name, row) in enumerate(zip(self.names, numbers, strict=True))
        )
        return list(map(self._shown, rows))

    def _table(self) -> Table:
        sections = [(self._caption(j), self._rows(j)) for j in range(len(self.quantiles))]
        others = [f"Note: {note}" for note in self.notes if note not in map(str, self._cautions)]
        return Table(self._title(), self._header(), sections, self._footnotes(str) + others)

    @parameters.takes_numpy_numbers
    def wide(self, stars: bool = False, *, digits: int | None = None) -> WideTable:
        """Return the table for a paper: levels as columns, and errors in brackets.

        Parameters
        ----------
        stars : bool, default=False
            Whether to mark p-values below 0.1, 0.05 and 0.01 with one, two and three stars.
        digits : int, default=None
            The decimals to show. None means those of the summary.

        Returns
        -------
        table : WideTable
            With n and the pseudo-R¹ at its foot. A method that has no errors shows its intervals.
            Cautions are footnotes for a reader, with no advice about code.
        """
        DIGITS.check("digits", digits)
        q, rows, digits = len(self.quantiles), [], self._digits if digits is None else digits
        places = range(len(self.names))
        letters = [[_bracketed(self._marks(i, j)) for i in range(q)] for j in places]
        room = max(3 if stars else 1, 1 + max(len(mark) for line in letters for mark in line))
        has_errors = self._has_errors
        for j, name in enumerate(self.names):
            below = [self.std_error[:, j]] if has_errors else [self.lower[:, j], self.upper[:, j]]
            numbers = np.concatenate([self.estimate[:, j], *below])
            cells = same_digits(numbers, self.std_error[:, j], 3, digits)
            marks = ["*" * sum(stars and p < limit for limit in STARS) for p in self.pvalue[:, j]]
            starred = (x + mark.ljust(room) for x, mark in zip(cells, marks, strict=False))
            rows.append([name, *starred])
            closing = [f"){mark}".ljust(room) for mark in letters[j]]
            rows.append(["", *(f"({', '.join(cells[q + i :: q])}{closing[i]}" for i in range(q))])
        header, *foot = (
            [name, *(cell + " " * room for cell in cells)]
            for name, cells in [
                ("quantile", [f"{level:.15g}" for level in self.quantiles]),
                ("n", [f"{self.n:,.10g}"] * q),
                *self._facts(digits).items(),
            ]
        )
        what = "Standard errors" if has_errors else f"{100 * (1 - self.alpha):g}% intervals"
        note = f"{what} in brackets: {', '.join([f'method = {self.method}', *self._details])}."
        key = ["Stars: * p < 0.1, ** p < 0.05, *** p < 0.01."] * stars
        notes = [note, *key, *self._footnotes(lambda each: each.reason)]
        title = f"{self._subject} {self._response}"
        return WideTable(Table(title, header, [("", rows), ("", foot)], notes))

    # The plug-in interface of the maketables package.

    @property
    def __maketables_coef_table__(self) -> Any:
        if len(self.quantiles) > 1:
            raise AttributeError("maketables takes a summary of one level. Make one for each.")
        frame = self.to_frame().drop(columns="caution").droplevel(0)
        frame = frame.rename(index={"intercept": "Intercept"})
        ends = [f"ci{100 * (1 - self.alpha):.0f}{end}" for end in "lu"]
        frame.columns = ["b", "se", *ends, "p"]
        return frame.assign(t=frame["b"] / frame["se"])

    @property
    def __maketables_depvar__(self) -> str:
        return self._response

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {"quantile": "Quantile", "pseudo_r1": "Pseudo-R1"}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N", "quantile", "pseudo_r1"]

    def __maketables_stat__(self, key: str) -> Any:
        level, share = float(self.quantiles[0]), float(self.pseudo_r1[0])
        facts = {"N": round(self.n), "quantile": level, "pseudo_r1": share, "se_type": self.method}
        return facts.get(key)
