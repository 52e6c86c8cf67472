"""Counterfactual quantiles and the decomposition of a gap, as differences between populations."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn import clone
from sklearn.utils import indexable

from ..._inference.core.law import norms
from ..._inference.results.cautions import Caution
from ..._input import arrays
from ..._input.frames import as_frame, check_row_order, has_index, is_collection, take_rows
from ..._input.groups import two_groups
from ..._input.names import find_place
from ..._input.raw import RawColumns, value_text
from ..._input.training import learned_once
from ..._tables.summary import Summary
from ..._utils.blocks import design_rows
from ..._utils.messages import held_warnings, listing
from ..._utils.typing import ArrayLike, Floats, Ints, Mask, Matrix
from ..results.tables import Estimates, Style, tabulate_estimates
from ..routing import fit_first
from ..view.fitted import Fitted
from ..view.options import Options
from ..view.wrappers import unwrap
from .population import Fit, Population, Study

DECILES = np.arange(1, 10) / 10
TRIED_ROWS = 2000
ALIKE_ROWS = 0.8  # the correlation of some column with its training values


def _require_in_memory(X: ArrayLike) -> None:
    if is_collection(X):
        raise ValueError("A population needs the rows of X in memory. Pass a sample of them.")


def _checked(fitted: Fitted, quantiles: ArrayLike) -> Floats:
    """Return the levels, for a model that can be pooled."""
    fitted.process.require_grid("The distribution of a population")
    fitted.inference.sample.require_local("The distribution of a population")
    return fitted.levels(DECILES if quantiles is None else quantiles)[0]


def _probed(n: int) -> Ints:
    return np.arange(0, n, n // TRIED_ROWS + 1)


def _rows(X: ArrayLike, rows: Ints) -> ArrayLike:
    return X if len(rows) == X.shape[0] else take_rows(X, rows)


def _are_same_rows(X: Matrix, training: Matrix, places: Ints) -> bool:
    """Say whether X has the training rows at ``places``, although some columns may be changed."""
    some = _probed(len(places))
    ours, theirs = (design_rows(each, False) for each in (X[some], training[places[some]]))
    is_varied = np.ptp(ours, axis=0) > 0
    ours, theirs = (each[:, is_varied] - each[:, is_varied].mean(axis=0) for each in (ours, theirs))
    is_alike = np.abs(np.sum(ours * theirs, axis=0)) > ALIKE_ROWS * norms(ours.T) * norms(theirs.T)
    return bool(is_alike.any() or not is_varied.any())


def _clipped_share(fitted: Fitted, known: ArrayLike, X: ArrayLike, weight: Floats) -> float:
    """Return the share of the rows of X beyond the ``known`` ones that a step moves to their edge.

    Splines, bins and ranks do that, so the rows' leverage cannot show how far out they are.
    """
    rows = _probed(len(weight))
    seen, some, shares = RawColumns.of(known), RawColumns.of(X).take(rows), weight[rows]

    def alike(name: Any, *values: Any) -> Mask:
        with held_warnings():
            first, second = (fitted.features(some.replaced(name, each)) for each in values)
        return abs(first - second).sum(axis=1) <= 1e-9 * abs(first).sum(axis=1)

    is_clipped = np.zeros(len(rows), dtype=bool)
    for name in filter(seen.names.__contains__, some.names if fitted.steps else []):
        values, usual = some[name], seen[name]
        if {values.dtype.kind, usual.dtype.kind} <= set("iuf") and not some.declared(name):
            low, high = np.fmin.reduce(usual), np.fmax.reduce(usual)
            if (is_beyond := (values < low) | (values > high)).any():
                edge = np.where(is_beyond, np.where(values < low, low, high), values)
                is_used = ~alike(name, edge, np.where(values < low, high, low))
                is_clipped |= is_beyond & is_used & alike(name, values, edge)
    return float(np.average(is_clipped, weights=shares))


def _estimates(
    study: Study, rows: dict[str, list[int]], others: dict[int, tuple[str, float]]
) -> Estimates:
    """Combine the populations into named ``rows``. The ``others`` may lie beyond a fit's data.

    Each of those has a name, and the share of its rows that a step has clipped.
    """
    matrix, root = np.array(list(rows.values())), study.root()
    shape = len(study.levels), len(matrix)
    found: dict[str, Caution] = {}
    for each in (c for fit in study.fits for c in study.cautions(fit, matrix, list(rows))):
        earlier = found.get(each.reason, each)
        found[each.reason] = replace(earlier, marked=earlier.marked | each.marked)
    cautions = list(found.values())
    for place, (name, clipped) in others.items():
        if share := study.populations[place].remote_share(clipped):
            caution = Caution(
                "overlap",
                np.broadcast_to(matrix[:, place] != 0, shape),
                "Some rows lie where the fit has no data, so this rests on the model's form.",
                f"{share:.0%} of {name} lie where the fit has no data, so their quantiles are "
                "extrapolated.",
                "Keep to the rows that overlap, or use fewer columns.",
            )
            cautions.append(caution)
    return Estimates(study.levels, list(rows), study.values() @ matrix.T, matrix @ root, cautions)


def counterfactual_table(
    fitted: Fitted,
    X: ArrayLike,
    changed: ArrayLike,
    quantiles: ArrayLike,
    sample_weight: ArrayLike,
    options: Options,
    style: Style,
) -> Summary:
    _require_in_memory(X)
    levels, record = _checked(fitted, quantiles), fitted.record
    check_row_order(X=X, changed=changed, sample_weight=sample_weight)
    frames = [RawColumns.of(each).X for each in (X, changed) if each is not None]
    if (n := frames[0].shape[0]) != frames[-1].shape[0]:
        raise ValueError(
            f"changed must hold the same {n} rows as X, after the change, and it has "
            f"{frames[-1].shape[0]}. To compare two groups, use decomposition."
        )
    given = arrays.check_weights(sample_weight, n)
    weight, sample = np.ones(n) if given is None else given, fitted.inference.sample
    used, request = np.flatnonzero(weight), fitted.inference.request(options, levels)
    assert record.rows is not None
    frames = [_rows(each, used) for each in frames]
    designs, is_trained = [fitted.features(each) for each in frames], record.rows.is_used
    is_own, counts = len(is_trained) == n and is_trained[used].all(), sample.copies
    places = (np.cumsum(is_trained) - 1)[used] if is_own else used
    if not (is_own := is_own and _are_same_rows(designs[0], record.rows.X, places)):
        places = len(counts) + np.arange(len(used))
        counts = np.append(counts, weight[used] if record.is_frequency else np.ones(len(used)))
    fit = Fit(fitted, np.arange(len(sample.y)), request)
    populations = [Population(fit, design, weight[used], places) for design in designs]
    rows, others = {"as is": [1]}, {0: ("the rows of X", 0.0)}
    if changed is not None:
        rows = {"as is": [1, 0], "changed": [0, 1], "effect": [-1, 1]}
        others[1] = "the changed rows", _clipped_share(fitted, frames[0], frames[1], weight[used])
    study = Study(populations, levels, request.dependence, counts)
    found = _estimates(study, rows, others)
    unmatched = Caution(
        "dependence",
        np.full(found.values.shape, bool(request.dependence) and not is_own and len(used) > 1),
        "The population's rows count as independent, so the error may be too small.",
        "The rows of X are not the training rows in their order, so groups, lags and time apply "
        "only to the fit.",
        "Pass all the training rows, and choose among them with zeros in sample_weight.",
    )
    found = found._replace(cautions=[*found.cautions, unmatched])
    is_weighted = given is not None or record.rows.weight is not None
    how = f", {'without' if given is None else 'with'} weights" * is_weighted
    remarks = [f"The population has {len(used):,} rows{how}."]
    table = tabulate_estimates(fitted, found, request, style, remarks)
    return replace(table, _subject="Population quantiles of", _tested=(len(rows) - 1,))


def _split(X: ArrayLike, by: ArrayLike) -> tuple[ArrayLike, ArrayLike, str]:
    """Return X without any column that ``by`` names, the labels, and what to call them."""
    if not np.isscalar(by):
        return X, by, str(getattr(by, "name", None) or "group")
    if (frame := as_frame(X)) is None:
        raise ValueError(f"by={by!r} names a column, so X must be a data frame. Or pass labels.")
    name = frame.columns[find_place(by, frame.columns)]
    return (
        X.drop(columns=name) if has_index(X) else frame.drop(name).to_native(),
        X[name],
        str(name),
    )


def _sample_quantiles(y: Floats, weight: Floats, levels: Floats) -> Floats:
    order = np.argsort(y)
    shares = np.cumsum(weight[order]) / weight.sum()
    return y[order][shares.searchsorted(levels - 1e-12).clip(max=len(y) - 1)]


def decomposition_table(
    estimator: Any,
    data: tuple[ArrayLike, ArrayLike, ArrayLike],
    by: ArrayLike,
    reference: Any,
    quantiles: ArrayLike,
    options: Options,
    style: Style,
) -> Summary:
    X, y, sample_weight = data
    _require_in_memory(X)
    X, labels, name = _split(X, by)
    check_row_order(X=X, y=y, by=labels, sample_weight=sample_weight)
    X, y = indexable(RawColumns.of(X).X, y)
    given = arrays.check_weights(sample_weight, X.shape[0])
    weight = np.ones(X.shape[0]) if given is None else given
    used = np.flatnonzero(weight)
    is_other, names = two_groups(labels, weight > 0, reference)

    def fitted_on(rows: Ints) -> Fitted:
        metadata = {} if given is None else {"sample_weight": given[rows]}
        return unwrap(fit_first(clone(estimator), _rows(X, rows), take_rows(y, rows), metadata)[0])

    with held_warnings():  # This fit only learns a formula, and reads how the rows depend.
        whole = fitted_on(np.arange(len(weight)))
    levels = _checked(whole, quantiles)
    request = whole.inference.request(options, levels)
    members = [np.flatnonzero(is_other == each) for each in (False, True)]
    with learned_once(whole.formula):
        fits = [Fit(fitted_on(used[at]), at, request) for at in members]
    if any(len(fit.sample.y) != len(fit.places) for fit in fits):
        raise ValueError(
            "decomposition fits the estimator to each group's rows, and this one did not take them "
            "all. A FrozenEstimator cannot be fitted again: pass the estimator inside it."
        )
    parts = [(take_rows(X, used[at]), weight[used[at]]) for at in members]
    populations = [
        Population(fit, fit.fitted.features(parts[j][0]), parts[j][1], members[j])
        for fit, j in [(fits[0], 0), (fits[0], 1), (fits[1], 1)]
    ]
    study = Study(populations, levels, request.dependence, whole.inference.sample.copies)
    rows = {"gap": [-1, 0, 1], "explained": [-1, 1, 0], "unexplained": [0, -1, 1]}
    other, first = (f"{name} = {value_text(each)}" for each in names[::-1])
    clipped = _clipped_share(fits[0].fitted, parts[0][0], *parts[1])
    found = _estimates(study, rows, {1: (f"the rows with {other}", clipped)})

    response = whole.observations(_rows(X, used), take_rows(y, used))[1]
    raw = np.subtract(
        *(_sample_quantiles(response[at], weight[used[at]], levels) for at in members[::-1])
    )
    is_off: Mask = np.abs(found.values[:, 0] - raw) > 2 * np.linalg.norm(found.root[:, 0], axis=1)
    misfit = Caution(
        "fit",
        np.outer(is_off, np.ones(3, bool)),
        "The model's gap is far from the raw one, so it fits poorly here.",
        f"At level {listing(levels[is_off])}, the model's gap is over two standard errors from the "
        "raw gap between the groups' own quantiles.",
        "Add terms, such as splines or interactions, or transform y.",
    )
    found = found._replace(cautions=[*found.cautions, misfit])
    remark = (
        f"The gap is {other} ({len(members[1]):,} rows) less {first} ({len(members[0]):,}), whose "
        "coefficients give the explained part."
    )
    table = tabulate_estimates(whole, found, request, style, [remark])
    return replace(table, _subject="Decomposition of the gap in", _tested=(1, 2), raw_gap=raw)
