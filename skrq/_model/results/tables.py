"""From a fitted model and what the user asks for, to a `Summary`."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._inference.core.law import norms
from ..._inference.core.sample import Sample
from ..._inference.core.targets import Targets
from ..._inference.methods.table import Request
from ..._inference.results.cautions import Caution, issued, no_spread, warn_wide_alpha
from ..._inference.results.intervals import intervals, normal_pvalues, symmetric
from ..._input import arrays, parameters
from ..._input.frames import column_names, has_index
from ..._input.names import by_label, unknown_name
from ..._input.raw import RawColumns, value_text
from ..._process.integrals import pinball
from ..._solver import Problem, choose, solve
from ..._tables.summary import DIGITS, Summary
from ..._utils.messages import held_warnings, warn
from ..._utils.typing import ArrayLike, Floats
from ..view.fitted import Fitted
from ..view.options import Options
from ..view.targets import coefficient_targets, read_targets

SHOWN_COLUMNS = 3  # up to which a row of ``at`` is named by its values


class Wanted(NamedTuple):
    features: ArrayLike
    feature_names: ArrayLike
    contrast: ArrayLike
    at: ArrayLike


@dataclass(frozen=True)
class Style:
    alpha: float
    labels: ArrayLike
    digits: int | None

    def __post_init__(self) -> None:
        parameters.ERROR_RATE.check("alpha", self.alpha)
        DIGITS.check("digits", self.digits)


def _relabelled(names: list[str], labels: ArrayLike, others: list[str]) -> list[str]:
    """Put ``labels`` in place of some names. It may also name ``others``, which it ignores."""
    labels = {} if labels is None else by_label(labels)
    if not isinstance(labels, Mapping):
        raise ValueError(f"labels must be a dict from the name of a row to text, got {labels!r}.")
    if unknown := [name for name in labels if name not in names and name not in others]:
        raise unknown_name(unknown[0], names, "row")
    return [str(labels.get(name, name)) for name in names]


def _losses(sample: Sample, levels: Floats, beta: Floats, null: Floats) -> Floats:
    """Return the ``(q, 2)`` losses of the fits and of the constants ``null``."""
    y = sample.y + sample.offset
    each = zip(levels, beta, null, strict=True)
    errors = ((tau, (sample.residuals(fit), y - constant)) for tau, fit, constant in each)
    return np.array([[sample.weight @ pinball(r, tau) for r in both] for tau, both in errors])


def _pseudo_r1(sample: Sample, levels: Floats, beta: Floats, has_constant: bool) -> Floats:
    """Compare each loss with the sample quantile's, or zero's if no constant can be fitted."""
    null: Floats = np.zeros(len(levels))
    if has_constant:
        no_columns, y = np.empty((len(sample.y), 0)), sample.y + sample.offset
        null = solve(choose(Problem(no_columns, y, sample.given_weight)), levels).beta[:, 0]
    full, empty = sample.sum_over_rows(_losses, levels, beta, null).T
    return 1 - full / np.where(empty > 0, empty, np.nan)


def _details(sample: Sample, request: Request) -> list[str]:
    rule, details = sample.bandwidth, []
    if request.method.sandwich:
        constant = "" if rule.constant == 1 else f" x {rule.constant:g}"
        details.append(f"bandwidth = {rule.rule}{constant}" + " (order 4)" * (rule.order == 4))
    if request.method.resampler:
        details.append(f"{request.n_resamples} resamples")
    if request.dependence:
        details.append(str(request.dependence))
    if sample.given_weight is not None and abs(sample.n / sample.observations - 1) > 1e-12:
        details.append(f"effective n = {sample.n:,.0f}")
    return details


def remarks_on(fitted: Fitted) -> tuple[str, ...]:
    remarks, limits = [], fitted.record.constraints
    if fitted.scale != fitted.record.response_name:
        remarks += [f"Estimates and levels are those of {fitted.scale}, the transformed response."]
    if limits and limits.is_equality.any():
        texts = dict.fromkeys(limits.texts[j] for j in np.flatnonzero(limits.is_equality))
        remarks.append(f"The fit is constrained by {'; '.join(texts)}.")
    return tuple(remarks)


def tabulate(
    fitted: Fitted, rows: Targets, levels: Floats, options: Options, style: Style
) -> Summary:
    rows = replace(rows, labels=_relabelled(rows.names("contrast"), style.labels, fitted.names))
    request, targets = fitted.inference.request(options, levels), fitted.inference.free(rows)
    sample = request.sample_for(fitted.inference.sample, targets.matrix)
    with held_warnings() as notes:
        found = intervals(sample, levels, targets, style.alpha, request, has_tests=True)
    fits, errors, ends, cautions, pvalues = found
    for note in notes:
        warn(note)
    values, h = targets.values(fits), request.method.limit(sample.bandwidth, levels, sample.n)
    return Summary(
        quantiles=levels,
        names=rows.names("contrast"),
        estimate=values,
        std_error=errors,
        lower=ends[..., 0],
        upper=ends[..., 1],
        pvalue=pvalues,
        pseudo_r1=_pseudo_r1(
            sample,
            levels,
            fits,
            (fitted.inference.whole if fitted.inference.subspace else sample).constant is not None,
        ),
        bandwidth=h if request.method.sandwich else h * np.nan,
        n=sample.observations,
        method=request.name,
        alpha=style.alpha,
        notes=notes,
        _cautions=cautions,
        _details=_details(sample, request),
        _response=fitted.scale,
        _targets=rows,
        _coefficients=fitted.record.names,
        _dependent=deepcopy(options.dependent),
        _digits=style.digits,
        _remarks=remarks_on(fitted),
    )


class Estimates(NamedTuple):
    """``(q, r)`` values that are no sums of coefficients, and a ``root`` of their covariance."""

    levels: Floats
    names: list[str]
    values: Floats
    root: Floats
    cautions: list[Caution]


def tabulate_estimates(
    fitted: Fitted, found: Estimates, request: Request, style: Style, remarks: list[str]
) -> Summary:
    levels, names, values, root, cautions = found
    is_flat = ~(norms(root) > 1e-12 * np.abs(values)) & ~np.isnan(values)
    root = np.where((is_flat | np.isnan(values))[..., None], np.nan, root)
    warn_wide_alpha(style.alpha)
    cautions, errors = issued([*cautions, no_spread(levels, is_flat)]), norms(root)
    ends, sample = symmetric(values, -ndtri(style.alpha / 2) * errors), fitted.inference.sample
    return Summary(
        quantiles=levels,
        names=_relabelled(names, style.labels, fitted.names),
        estimate=values,
        std_error=errors,
        lower=ends[..., 0],
        upper=ends[..., 1],
        pvalue=normal_pvalues(values, errors),
        pseudo_r1=levels * np.nan,
        bandwidth=levels * np.nan,
        n=sample.observations,
        method=request.name,
        alpha=style.alpha,
        notes=list(map(str, cautions)),
        _cautions=cautions,
        _details=_details(sample, request),
        _response=fitted.record.response_name,
        _targets=None,
        _coefficients=fitted.record.names,
        _dependent={},
        _digits=style.digits,
        _remarks=tuple(remarks),
        _root=root,
        _tested=tuple(range(len(names))),
    )


def _predictions(fitted: Fitted, at: ArrayLike) -> Targets:
    targets, index = read_targets(fitted, at=at), list(at.index) if has_index(at) else [0]
    if all(isinstance(label, str) for label in index):
        return replace(targets, labels=[str(label) for label in index])
    raw = RawColumns.of(at)
    names = fitted.outer_formula.right.columns if fitted.outer_formula else raw.names
    if not 0 < len(names) <= SHOWN_COLUMNS:
        return replace(targets, labels=targets.names("row"))
    shown = names if column_names(at) or fitted.steps else fitted.names[fitted.intercept :]
    columns = zip(names, shown, strict=True)
    parts = [[f"{text} = {value_text(x)}" for x in raw[name]] for name, text in columns]
    return replace(targets, labels=[", ".join(row) for row in zip(*parts, strict=True)])


def coefficient_table(
    fitted: Fitted, rows: Wanted, quantiles: ArrayLike, options: Options, style: Style
) -> Summary:
    if rows.feature_names is not None:
        names = arrays.check_names(rows.feature_names, len(fitted.estimator.coef_))
        fitted = replace(fitted, feature_names=names)
    parts = []
    if rows.features is not None or (rows.contrast is None and rows.at is None):
        parts.append(coefficient_targets(fitted, rows.features))
    if rows.contrast is not None:
        parts.append(read_targets(fitted, rows.contrast))
    if rows.at is not None:
        parts.append(_predictions(fitted, rows.at))
    targets = parts[0] if len(parts) == 1 else Targets.joined(parts)
    levels, _ = fitted.levels(quantiles)
    return tabulate(fitted, targets, levels, options.like(rows.contrast), style)
