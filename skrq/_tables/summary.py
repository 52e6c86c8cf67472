"""The table of estimates, as text, HTML and a data frame."""

import html
import textwrap
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from .._blocks import unit_rows
from .._inference.core.sample import Sample
from .._inference.core.targets import Targets
from .._inference.methods.table import Request
from .._inference.results.intervals import intervals
from .._messages import held_warnings, import_extra, warn
from .._solver import prepare, solve
from .._typing import Floats, Ints


def _width(text: str) -> int:
    """Return the terminal columns that ``text`` takes."""
    wide = sum(unicodedata.east_asian_width(letter) in "WF" for letter in text)
    return len(text) + wide - sum(unicodedata.combining(letter) > 0 for letter in text)


def _escape(text: str) -> str:
    # A dollar sign in an element of its own cannot pair with another to start MathJax.
    return html.escape(text).replace("$", "<span>$</span>")


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """Estimates and their uncertainty by level. Print it, show it in a notebook or convert it.

    Attributes
    ----------
    quantiles : ndarray of shape (q,)
        The levels.
    names : list of str
        The names of the k coefficients.
    estimate, std_error, lower, upper, pvalue : ndarray of shape (q, k)
        The exact fits, their standard errors and intervals, and two-sided normal p-values.
    pseudo_r1 : ndarray of shape (q,)
        Koenker and Machado's (1999) share of the pinball loss that the regressors remove.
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
    _details: list[str]

    def to_frame(self) -> Any:
        """Return a pandas DataFrame with a row for each level and coefficient."""
        pandas = import_extra("pandas", "pandas")
        index = pandas.MultiIndex.from_product(
            [self.quantiles, self.names], names=["quantile", "feature"]
        )
        columns = ("estimate", "std_error", "lower", "upper", "pvalue")
        return pandas.DataFrame({name: getattr(self, name).ravel() for name in columns}, index)

    def _title(self) -> str:
        facts = [f"n = {self.n:,.10g}", f"method = {self.method}", *self._details]
        return "Quantile regression: " + ", ".join(facts)

    def _header(self) -> list[str]:
        ends = f"[{50 * self.alpha:g}%", f"{100 - 50 * self.alpha:g}%]"
        return ["", "estimate", "std. error", *ends, "p-value"]

    def _caption(self, j: int) -> str:
        h = "" if np.isnan(self.bandwidth[j]) else f", h = {self.bandwidth[j]:.3g}"
        return f"quantile {self.quantiles[j]:g}: pseudo-R1 = {self.pseudo_r1[j]:.3f}{h}"

    def _rows(self, j: int) -> list[list[str]]:
        numbers = np.column_stack(
            [self.estimate[j], self.std_error[j], self.lower[j], self.upper[j]]
        )
        return [
            [name, *(f"{x:#.5g}".rstrip(".") for x in row), "<0.001" if p < 0.001 else f"{p:.3f}"]
            for name, row, p in zip(self.names, numbers, self.pvalue[j], strict=True)
        ]

    def __repr__(self) -> str:
        blocks = [self._rows(j) for j in range(len(self.quantiles))]
        every_row = [self._header(), *(row for block in blocks for row in block)]
        widths = [max(map(_width, column)) for column in zip(*every_row, strict=True)]

        def line(row: list[str]) -> str:
            pads = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
            return "  ".join(["", row[0] + pads[0], *map(str.__add__, pads[1:], row[1:])])

        lines = [self._title(), "", line(self._header())]
        for j, block in enumerate(blocks):
            lines += [self._caption(j), *map(line, block)]
        lines += ["\n" + textwrap.fill(f"Note: {note}", 88) for note in self.notes]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        left = ' style="text-align: left"'
        header = "".join(f"<th>{cell}</th>" for cell in self._header())
        parts = [
            f"<table><caption>{_escape(self._title())}</caption><thead><tr>{header}</tr></thead>"
        ]
        for j in range(len(self.quantiles)):
            parts.append(f'<tbody><tr><th colspan="6"{left}>{self._caption(j)}</th></tr>')
            for name, *numbers in self._rows(j):
                cells = "".join(f"<td>{_escape(number)}</td>" for number in numbers)
                parts.append(f"<tr><td{left}>{_escape(name)}</td>{cells}</tr>")
            parts.append("</tbody>")
        if self.notes:
            notes = (f'<tr><td colspan="6"{left}>Note: {_escape(n)}</td></tr>' for n in self.notes)
            parts += ["<tfoot>", *notes, "</tfoot>"]
        return "\n".join([*parts, "</table>"])


def _pseudo_r1(sample: Sample, levels: Floats, beta: Floats) -> Floats:
    """Compare each loss with the sample quantile's, or zero's if no constant can be fitted."""

    def loss(residual: Floats, level: float) -> float:
        return float(sample.weight @ (residual * (level - (residual < 0))))

    null: Floats = np.zeros(len(levels))
    if sample.constant is not None:
        no_columns = np.empty((len(sample.y), 0))
        null = solve(prepare(no_columns, sample.y, sample.given_weight), levels)[:, 0]
    full = np.array([loss(sample.residuals(b), t) for b, t in zip(beta, levels, strict=True)])
    empty = np.array([loss(sample.y - c, t) for c, t in zip(null, levels, strict=True)])
    return 1 - full / np.where(empty > 0, empty, np.nan)


def summarise(
    sample: Sample, levels: Floats, places: Ints, alpha: float, request: Request
) -> Summary:
    targets = Targets(unit_rows(places, len(sample.names)))
    sample = request.sample_for(sample, targets.matrix)
    with held_warnings() as notes:
        fits, errors, ends = intervals(sample, levels, targets, alpha, request)
    for note in notes:
        warn(note)
    beta = fits[:, places]
    rule, details = sample.bandwidth, []
    h = request.method.limit(rule, levels, sample.n)
    if request.method.sandwich:
        constant = "" if rule.constant == 1 else f" x {rule.constant:g}"
        details.append(f"bandwidth = {rule.rule}{constant}" + " (order 4)" * (rule.order == 4))
    if request.method.resampler:
        details.append(f"{request.n_resamples} resamples")
    if request.dependence:
        details.append(str(request.dependence))
    if sample.given_weight is not None and not sample.is_frequency:
        details.append(f"effective n = {sample.n:,.0f}")
    return Summary(
        quantiles=levels,
        names=[sample.names[j] for j in places],
        estimate=beta,
        std_error=errors,
        lower=ends[..., 0],
        upper=ends[..., 1],
        pvalue=2 * ndtr(-np.abs(beta / errors)),
        pseudo_r1=_pseudo_r1(sample, levels, fits),
        bandwidth=h if request.method.sandwich else h * np.nan,
        n=sample.n if sample.is_frequency else len(sample.y),
        method=request.name,
        alpha=alpha,
        notes=notes,
        _details=details,
    )
