"""A fitted model's confidence intervals and bands, as arrays."""

from dataclasses import replace
from typing import Any

from ..._inference.results.bands import bands
from ..._inference.results.intervals import intervals
from ..._input import parameters
from ..._utils.parallel import entropy
from ..._utils.typing import ArrayLike, Floats
from ..view.fitted import Fitted
from ..view.options import Options
from ..view.targets import read_targets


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


def conf_band(
    fitted: Fitted,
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
    levels, is_scalar = fitted.curve_levels(quantiles, "A band over the grid")
    levels, inference = levels if at is None else fitted.mirrored(levels), fitted.inference
    seed = entropy(options.random_state)
    targets = inference.free(read_targets(fitted, contrast, at))
    request = inference.request(replace(options, random_state=seed).like(contrast), levels)
    ends = bands(inference.sample, levels, targets, alpha, request, n_draws, seed, over)
    ends = ends if at is None else fitted.ends_of_y(ends)
    return ends[0] if is_scalar else ends
