"""The active-set solver, along the levels or along a path of penalties."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..._utils.blocks import BLOCK_VALUES
from ..._utils.typing import Floats, Ints, Mask
from ..contract import Answer, Guess, Runs, Solver, Watch, share_out, uncertified
from .design import LassoDesign
from .simplex import Corner

BATCH = 16  # fits that are certified together, which reads X once for them all


@dataclass(frozen=True, eq=False)
class ActiveSet(Solver):
    """The simplex on the active columns. It gives way once there are more than the ``most``."""

    design: LassoDesign
    most: float = np.inf

    name = "active_set"

    def with_alpha(self, alpha: float) -> "ActiveSet":
        penalty = self.problem.penalty.with_alpha(alpha)
        problem = replace(self.problem, penalty=penalty)
        return replace(self, problem=problem, design=replace(self.design, penalty=penalty))

    def _follow(
        self, places: Ints, levels: Floats, alphas: Floats, goes_on: bool, stop: Ints
    ) -> Iterator[Answer]:
        """Solve each from the one before. After giving way, start afresh if it ``goes_on``."""
        design, vertex = self.design, Corner(self.design, self.most)
        size = min(BATCH, 4 * BLOCK_VALUES // sum(design.lines.shape) + 1)
        found: list[tuple[int, Floats, Floats, Mask]] = []
        for step, (place, level, alpha) in enumerate(zip(places, levels, alphas, strict=True)):
            if not step or alpha != alphas[step - 1] or design.penalty.by_level:
                penalty = design.penalties(design.penalty.with_alpha(alpha), level)
                tight = penalty * (1 - 1e-7)
            if optimum := None if stop[0] else vertex.solve(level, penalty):
                found.append((place, optimum.beta, optimum.duals, np.abs(optimum.score) >= tight))
            elif goes_on and not stop[0]:
                vertex = Corner(design, self.most)
            else:
                break
            if len(found) == size:
                yield self._answer(found)
                found = []
        if found:
            yield self._answer(found)

    def _answer(self, found: list[tuple[int, Floats, Floats, Mask]]) -> Answer:
        """Join some optima. An inactive column whose score reaches its penalty is a rival."""
        places, beta, scores, is_tight = map(np.array, zip(*found, strict=True))
        rivals = np.asarray((is_tight & (beta == 0)).any(axis=0))[self.design.intercept :]
        return Answer(places, beta, *self.design.duals(scores), rivals)

    def runs(self, levels: Floats, guess: Guess | None, n_threads: int, watch: Watch) -> Runs:
        # The dense solver walks on from level to level, if they share their penalty.
        penalty, alphas = self.design.penalty, np.full(len(levels), self.design.penalty.alpha)
        goes_on = sparse.issparse(self.problem.X) or penalty.by_level
        runs = share_out(levels, n_threads)
        each = [self._follow(run, levels[run], alphas[run], goes_on, watch.stop) for run in runs]
        return Runs(each, n_threads)

    def path(self, level: float, alphas: Floats, stop: Ints) -> Iterator[Answer]:
        """Solve one level at decreasing ``alphas``, whose places the answers have."""
        levels, goes_on = np.full(len(alphas), level), self.most == np.inf
        return self._follow(np.arange(len(alphas)), levels, alphas, goes_on, stop)

    def largest_alpha(self, level: float) -> float:
        """Return an ``alpha`` that holds every penalised slope at zero: the least, but for ties."""
        design = self.design
        unit = design.penalties(design.penalty.with_alpha(1), level)
        is_penalised, weight = unit > 0, design.weight
        if not (found := Corner(design).solve(level, 1e100 * is_penalised)):
            raise uncertified(level, ["active_set gave no answer"])
        beta, _, score = found
        if design.intercept and not beta[1:].any() and is_penalised[1:].all():
            # Rows tied at the quantile share their score evenly, whatever their order.
            duals = weight * (level - (design.y < beta[0]))
            is_tied = np.isclose(design.y, beta[0], 1e-13, 1e-13 * design.y_scale)
            duals[is_tied] = 0.0
            duals[is_tied] = -duals.sum() * weight[is_tied] / weight[is_tied].sum()
            score = design.lines @ duals
        return float(np.max(np.abs(score[is_penalised]) / unit[is_penalised], initial=0.0))
