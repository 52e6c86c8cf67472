"""What a later pass does on each partition: cut subproblems, and check their vertices."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._utils.parallel import generator, serial_blas
from ..._utils.typing import Floats, Ints
from ..dense.preprocessing import (
    Reduced,
    Subproblem,
    cut,
    distances,
    jittered_residuals,
    reach,
    sides_of,
    stand_in,
    whole_table,
)
from ..dense.rows import JITTER_SIZE, WEIGHT
from .claims import Claim, sum_claims
from .survey import Frame, Gathered, stack

CHUNK_VALUES = 2**21  # of a partition, that are tabulated at a time
GROUP = 8  # neighbouring cuts, which share a first and wider one


def tied_gap(point: Floats) -> float:
    """Return the jittered residual below which a row is taken to be tied at a point."""
    return 1e3 * JITTER_SIZE * (1 + np.abs(point).sum())


@dataclass(frozen=True)
class Cut:
    """The rows within ``radii`` of ``point``, of which the share ``rate`` is to be gathered.

    Where the fit lies on an atom, its tied rows fill any such cut, and may all be of one group.
    The rows that are not tied then have a radius of their own, ``untied``.

    With ``vertices``, the cut was gathered before, and the rows that they cross are wanted:
    about ``most`` from a chunk. ``known`` numbers the rows added since, in increasing order.
    """

    point: Floats
    radii: Floats
    rate: float = 1.0
    mass: float = 1.0  # the mean weight of a row in the table
    untied: float = 0.0
    vertices: Floats | None = None
    tolerances: Floats | None = None
    most: int = 0
    known: Ints = field(default_factory=lambda: np.empty(0, np.int64))

    def chances(self, rows: Floats) -> Floats:
        """Return each row's chance of being gathered. A heavy or a long row has more."""
        if self.rate == 1:
            return np.ones(rows.shape[1])
        return np.minimum(self.rate * (1 + rows[WEIGHT] / self.mass) / 2, 1.0)

    def untied_places(self, table: Reduced) -> Ints:
        gaps = np.abs(jittered_residuals(table.rows, self.point)) if self.untied else np.empty(0)
        return np.flatnonzero((gaps > tied_gap(self.point)) & (gaps <= self.untied))

    def sides(self, table: Reduced) -> NDArray[np.int8]:
        """Return the side of each row that this cut leaves out, and 0 for the others."""
        side, _ = sides_of(table, self.ends, self.radii)
        side[self.untied_places(table)] = 0
        return side

    @property
    def ends(self) -> Floats:
        return np.array([self.point, self.point])


class Found(NamedTuple):
    """Rows of a cut and the score of the others, or rows that are crossed and their ``counts``."""

    rows: Gathered
    globs: Floats
    counts: Ints


def combine(parts: list[Found]) -> Found:
    rows, globs, counts = zip(*parts, strict=True)
    return Found(stack(list(rows)), np.sum(globs, axis=0), np.sum(counts, axis=0))


def _gather(table: Reduced, order: Cut, rng: np.random.Generator) -> tuple[Ints, Floats]:
    part = cut(table, order.ends, order.radii) if table.size else None
    if part is None:
        return np.empty(0, np.int64), table.globs
    part = part.including(order.untied_places(table)) if order.untied else part
    if order.rate == 1 or not part.size:
        return part.kept[part.rows[WEIGHT] > 0], part.globs  # A row of zeros has no weight.
    chances = order.chances(part.rows)
    chosen = np.flatnonzero(rng.random(part.size) < chances)
    thinned = part.rows.take(chosen, axis=1)
    thinned[WEIGHT] /= chances[chosen]
    return part.kept[chosen], stand_in(part, thinned, order.point)


def _check(table: Reduced, order: Cut, numbers: Ints) -> tuple[Ints, Ints]:
    """Return some of the rows left out of a cut that its vertices cross, and how many each does."""
    assert order.vertices is not None and order.tolerances is not None
    side = order.sides(table)
    if len(numbers):  # Only this chunk's share is searched, or a pass would not be linear.
        first, last = np.searchsorted(order.known, [numbers.min(), numbers.max() + 1])
        side[np.isin(numbers, order.known[first:last])] = 0
    # No row is held to be safe by its distance: the group's cut has done that.
    none, kept = table.rows[:, :0], np.arange(order.most)
    left_out = Subproblem(none, table.globs, table.rows, kept, side, order.ends, 0.0)
    counts, places = left_out.crossed(order.vertices, order.tolerances)
    return places, counts


def _group_cut(table: Reduced, orders: list[Cut]) -> Subproblem | None:
    """Cut out every row that any of the ``orders`` could gather or cross, if those are few."""
    if len(orders) < 3 or any(order.untied or np.isinf(order.radii).any() for order in orders):
        return None
    ends, radius = np.array([orders[0].point, orders[-1].point]), 0.0
    for order in orders:
        radius = max(radius, distances(ends, order.point[None])[0] + order.radii.max())
        if order.vertices is not None:
            radius = max(radius, reach(ends, order.vertices, radius).max())
    rounding = 1e-14 * np.abs(ends).sum()
    return cut(table, ends, np.full(2, 1.001 * radius + rounding), (0, 0.6))


class Pass(NamedTuple):
    """What a pass is to do: ``groups`` of neighbouring cuts, and the sums of some ``claims``."""

    groups: list[list[Cut]]
    claims: list[Claim]
    unit: float  # of the weights in those sums
    seed: int


def _scan_chunk(rows: Gathered, frame: Frame, work: Pass) -> tuple[list[Found], Floats | float]:
    rng = generator(int(rows.numbers[0]), 2, work.seed)
    design = frame.tabulate(rows)
    whole, found = whole_table(design.rows), []
    for orders in work.groups:
        part = _group_cut(whole, orders)
        table, kept = (part, part.kept) if part else (whole, np.arange(whole.size))
        for order in orders:
            globs, counts = table.globs, np.zeros(0, np.int64)
            if order.vertices is None:
                places, globs = _gather(table, order, rng)
            else:
                places, counts = _check(table, order, rows.numbers[kept])
            found.append(Found(rows.take(kept[places]), globs, counts))
    return found, sum_claims(rows, design, work.unit, work.claims) if work.claims else 0.0


def scan(rows: Gathered, frame: Frame, work: Pass) -> tuple[list[Found], Floats]:
    """Carry out every order on one partition, and return the claims' sums there too."""
    step = max(CHUNK_VALUES // len(frame.design.kept), 1)
    with serial_blas():
        chunks = (rows.take(slice(start, start + step)) for start in range(0, len(rows.y), step))
        found, sums = zip(*(_scan_chunk(chunk, frame, work) for chunk in chunks), strict=True)
    return [combine(list(parts)) for parts in zip(*found, strict=True)], np.sum(sums, axis=0)
