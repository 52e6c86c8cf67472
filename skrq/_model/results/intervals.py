"""A fitted model's confidence intervals and bands, as arrays."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._inference.results.bands import bands
from ..._inference.results.intervals import intervals
from ..._inference.results.joint import joint_band
from ..._input import parameters
from ..._input.names import find_places
from ..._tables.summary import Summary
from ..._utils.messages import listing
from ..._utils.parallel import entropy
from ..._utils.typing import ArrayLike, Floats
from ..view.fitted import Fitted
from ..view.options import Options
from ..view.targets import read_targets
from .tables import Estimates


def conf_int(
    fitted: Fitted, alpha: float, quantiles: Any, contrast: Any, at: Any, options: Options
) -> Floats:
    parameters.ERROR_RATE.check("alpha", alpha)
    (levels, is_scalar), inference = fitted.levels(quantiles), fitted.inference
    if at is not None and quantiles is not None:  # The model's own level is not one of y.
        levels = fitted.mirrored(levels)
    request = inference.request(options.like(contrast), levels)
    targets = inference.free(read_targets(fitted, contrast, at))
    ends = intervals(inference.sample, levels, targets, alpha, request).ends
    ends = ends if at is None else fitted.ends_of_y(ends)
    return ends[0] if is_scalar else ends


def own_law(*candidates: Any) -> Summary | None:
    """Return the first of these that is a table with a joint law of its own."""
    return next((t for t in candidates if isinstance(t, Summary) and t._root is not None), None)


def table_part(
    table: Summary, quantiles: ArrayLike, rows: ArrayLike, options: Options
) -> Estimates:
    """Return some of such a table's levels, and of its rows by name or number."""
    if options.dependent or options.method not in ("robust", table.method):
        raise ValueError(
            "This table has its own errors. Pass method, groups or lags when you make it."
        )
    levels = table.quantiles if quantiles is None else parameters.check_levels(quantiles)[0]
    at = np.abs(levels[:, None] - table.quantiles).argmin(axis=1)
    if np.abs(table.quantiles[at] - levels).max() > 1e-12:
        raise ValueError(f"This table has only the levels {listing(table.quantiles)}.")
    assert table._root is not None
    places = find_places(rows, table.names)
    names, chosen = [table.names[j] for j in places], np.ix_(at, places)
    return Estimates(levels, names, table.estimate[chosen], table._root[chosen], [])


def conf_band(
    fitted: Fitted | Summary,
    alpha: float,
    quantiles: ArrayLike,
    contrast: ArrayLike,
    at: ArrayLike,
    options: Options,
    n_draws: int,
    over: str,
) -> Floats:
    parameters.ERROR_RATE.check("alpha", alpha)
    parameters.integer(1).check("n_draws", n_draws)
    parameters.one_of(["levels", "rows", "both"]).check("over", over)
    seed = entropy(options.random_state)
    if table := own_law(fitted, contrast):
        rows = range(len(table.names)) if contrast is None or contrast is table else contrast
        levels, _, values, root, _ = table_part(table, quantiles, rows, options)
        ends = joint_band(levels, values, root, alpha, n_draws, seed, over)
        return ends[0] if np.isscalar(quantiles) else ends
    assert isinstance(fitted, Fitted)
    levels, is_scalar = fitted.curve_levels(quantiles, "A band over the grid")
    levels, inference = levels if at is None else fitted.mirrored(levels), fitted.inference
    targets = inference.free(read_targets(fitted, contrast, at))
    request = inference.request(replace(options, random_state=seed).like(contrast), levels)
    ends = bands(inference.sample, levels, targets, alpha, request, n_draws, seed, over)
    ends = ends if at is None else fitted.ends_of_y(ends)
    return ends[0] if is_scalar else ends
