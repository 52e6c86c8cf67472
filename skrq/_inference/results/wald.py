"""The Wald statistic for linear restrictions on the fits at several levels."""

import numpy as np

from ..._utils.messages import warn
from ..._utils.typing import Floats, Mask
from ..core.sample import Sample
from ..core.targets import Targets
from ..methods.estimation import estimate_law
from ..methods.table import Request
from .cautions import Review


def independent_rows(matrix: Floats) -> Mask:
    """Mark the rows that are not combinations of earlier ones, whatever the columns' units."""
    scaled = matrix / np.abs(matrix).max(axis=0, initial=1e-300)
    frame, is_new = np.empty((0, matrix.shape[1])), np.zeros(len(matrix), dtype=bool)
    for j, row in enumerate(scaled):
        rest = row - (frame @ row) @ frame
        rest -= (frame @ rest) @ frame
        is_new[j] = np.linalg.norm(rest) > 1e-10 * np.linalg.norm(row)
        if is_new[j]:
            frame = np.vstack([frame, rest / np.linalg.norm(rest)])
    return is_new


def whitener(root: Floats) -> Floats:
    """Return T with T (root root') T' = I, or NaN with a warning if that is singular."""
    unit = np.abs(root).max(axis=1, initial=1e-300)
    left, sizes, _ = np.linalg.svd(root / unit[:, None], full_matrices=False)
    if len(sizes) < len(root) or not sizes[-1] > 1e-13 * sizes[0]:
        warn(
            f"The covariance of these {len(root)} restrictions is singular, so the joint test is "
            "NaN. It needs more clusters or resamples than restrictions."
        )
        return np.full((len(root), len(root)), np.nan)
    return (left / sizes).T / unit


def statistic(
    sample: Sample, levels: Floats, request: Request, restrictions: Floats, value: Floats
) -> tuple[float, int]:
    """Return χ² and its degrees of freedom for ``(r, q, k)`` restrictions."""
    distinct, place = np.unique(levels, return_inverse=True)
    restrictions = np.einsum("rqk,qd->rdk", restrictions, np.eye(len(distinct))[place])
    if not restrictions.any(axis=(1, 2)).all():
        raise ValueError("A restriction cancels itself, because a level is repeated in quantiles.")
    sample = request.sample_for(sample, np.abs(restrictions).sum(axis=1))
    law = estimate_law(sample, distinct, request)
    involved = Targets(np.abs(restrictions).sum(axis=1))
    is_kept = ~involved.is_empty(sample)
    is_flat = np.zeros((len(distinct), len(is_kept)), dtype=bool)
    Review(sample, distinct, involved, request).undefined(is_flat, ~is_kept)
    if not is_kept.any():
        return np.nan, len(value)
    restrictions, value = restrictions[is_kept] * ~sample.aliased, value[is_kept]
    flat = restrictions.reshape(len(value), -1)
    is_new = independent_rows(flat)
    df = int(is_new.sum())
    if independent_rows(np.column_stack([flat, value])).sum() > df:
        raise ValueError("The restrictions contradict each other: no coefficients satisfy all.")

    parts = restrictions[is_new].transpose(1, 0, 2)
    # What each restriction asks of each level is a target, and gets that target's warnings.
    each, is_used = parts.reshape(-1, parts.shape[2]), parts.any(axis=(0, 1))
    _, first, place = np.unique(each[:, is_used], axis=0, return_index=True, return_inverse=True)
    pieces = each[first]
    wanted = np.zeros((len(distinct), len(pieces)), dtype=bool)
    np.put_along_axis(wanted, place.reshape(parts.shape[:2]), True, axis=1)
    is_held = wanted & law.held(pieces)
    review = Review(sample, distinct, Targets(pieces, is_by_name=True), request)
    review(law.ties, is_held, wanted, law)
    if is_held.any():
        return np.nan, df
    root = law.root(law.weights(parts))
    gap = (flat @ law.beta.ravel() - value)[is_new]
    return float(np.sum((whitener(root) @ gap) ** 2)), df
