"""The solver for fixed effects, along the levels."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._utils.blocks import BLOCK_VALUES
from ..._utils.parallel import serial_blas
from ..._utils.typing import Floats, Ints
from ..contract import Answer, Guess, Runs, Watch, share_out
from ..interior.design import SparseDesign
from ..interior.driver import SparseSolver
from .level import Metric, Panel


def is_panel(design: SparseDesign) -> bool:
    """Say whether every row is data, and has a 1 for one unit."""
    blocks = design.blocks
    return bool(design.is_data.all() and (blocks.own == 1).all() and not blocks.is_sparse)


@dataclass(frozen=True, eq=False)
class Profiled(SparseSolver):
    """Newton steps and the dense simplex on the slopes, with the largest factor profiled out."""

    metric: Metric

    name = "profile"

    def _slopes(self, beta: Floats) -> Floats:
        """Return the least-squares slopes, within units, of the values that ``beta`` fits."""
        design, blocks, frame = self.design, self.design.blocks, self.metric.frame
        fitted, counts = (design.X @ beta[design.intercept :])[design.order], np.diff(blocks.starts)
        fitted -= (blocks.members @ fitted / counts).repeat(counts)
        return frame @ (fitted @ blocks.rest @ frame) / (len(fitted) * design.y_scale)

    def _panel(self, beta: Floats | None) -> Panel:
        design, slopes = self.design, None if beta is None else self._slopes(beta)
        return Panel(design.blocks, self.metric, design.y, design.weight, slopes)

    def _coefficients(self, points: Floats) -> Floats:
        beta = self.design.coefficients(points.T).T * self.design.y_scale
        beta[:, : self.design.intercept] += self.design.y_centre
        return beta

    def _follow(
        self, panel: Panel, levels: Floats, run: Ints, guess: Guess | None, stop: Ints
    ) -> Iterator[Answer]:
        """Answer for a few levels at a time, which the certificate takes together."""
        design, size = self.design, BLOCK_VALUES // len(self.design.y) + 1
        for places in np.split(run, range(size, len(run), size)):
            found = {}
            for place in places:
                if guess and place != run[0]:
                    panel.slopes = self._slopes(guess.beta[place])
                if optimum := panel.solve(levels[place], stop):
                    found[place] = optimum
            if found:
                points, scores = map(np.array, zip(*found.values(), strict=True))
                duals = np.empty_like(scores)
                duals[:, design.order] = scores / design.weight
                yield Answer(np.array(list(found)), self._coefficients(points), duals)

    def runs(self, levels: Floats, guess: Guess | None, n_threads: int, watch: Watch) -> Runs:
        runs = share_out(levels, n_threads)
        with serial_blas():
            panels = [self._panel(guess.beta[run[0]] if guess else None) for run in runs]
        each = zip(panels, runs, strict=True)
        n_threads = n_threads if len(self.design.y) > 20_000 else 1
        return Runs([self._follow(p, levels, run, guess, watch.stop) for p, run in each], n_threads)

    def tilted(self, level: float, beta: Floats, shift: Floats) -> Floats | None:
        """A tilt of the units' effects, or one that may be unbounded, is left to interior steps."""
        groups = self.design.blocks.n_groups
        effects, tilt = np.split(self.design.functionals(shift[:, None])[:, 0], [groups])
        if not effects.any() and (found := self._panel(beta).solve(level, Watch().stop, tilt)):
            return self._coefficients(found[0][None])[0]
        return super().tilted(level, beta, shift)
