"""Put columns on one scale, drop the aliased ones, and find the map that whitens the rest."""

from collections.abc import Iterable
from itertools import chain

import numpy as np
from scipy.linalg import lapack

from .._utils.typing import Floats, Mask
from .dense.rows import EPSILON

SAMPLE = 256  # rows for a centre and scale, which need only be of the right order

# A standardised row counts as at most this long in the factorisation. Otherwise one enormous
# value would make the rest of its column look constant. Scaling rows leaves the rank as it is.
LONG_ROW = 1e3


def locate(*parts: Floats, centred: bool) -> tuple[Floats, Floats]:
    """Return a robust centre and scale for each column of some matrices, side by side.

    The centre is a value of the column and the scale a power of two, so that standardising
    keeps ties tied and loses no digits of, say, a timestamp.
    """
    sample = np.concatenate([X[:: -(-len(X) // SAMPLE)] for X in parts], axis=1)
    sample.sort(axis=0)
    centre = sample[len(sample) // 2] if centred else np.zeros(sample.shape[1])
    deviation = np.sort(np.abs(sample - centre), axis=0)
    varying = np.count_nonzero(deviation, axis=0)
    scale = deviation[len(sample) - 1 - varying // 2, np.arange(len(centre))]
    for column, values in enumerate(chain.from_iterable(X.T for X in parts)):
        if varying[column] >= 3:
            continue
        whole = np.abs(values - centre[column])
        whole = np.sort(whole[whole > 0])
        scale[column] = whole[(len(whole) - 1) // 2] if len(whole) else abs(centre[column]) or 1.0
    return centre, np.ldexp(0.5, np.frexp(scale)[1])


def row_lengths(block: Floats) -> Floats:
    """Return the length of each row of data, which is a column of ``block``."""
    lengths: Floats = np.sqrt(np.einsum("ji,ji->i", block, block))
    if lengths.max() > 1e150 or lengths.min() < 1e-150:
        lengths = np.hypot.reduce(block, axis=0, initial=0.0)
    return lengths


def shorten(block: Floats) -> Floats:
    longest = LONG_ROW * np.sqrt(len(block))
    lengths = row_lengths(block)
    return block if lengths.max() <= longest else block * (longest / np.maximum(lengths, longest))


def _rounding(norms: Floats, offset: Floats) -> Floats:
    """Bound the error of each column: the factorisation's, and that of its uncentred values."""
    return 1e-12 * norms + 4 * EPSILON * np.abs(offset) * norms[0]


def invert_upper(factor: Floats) -> Floats:
    return np.asarray(lapack.dtrtri(factor)[0]) if len(factor) else factor


def factor_gram(gram: Floats, offset: Floats) -> Floats | None:
    """Return R with R'R = ``gram``, or None if squaring may have hidden an aliased column."""
    factor, failed = lapack.dpotrf(gram)
    if failed:
        return None
    norms = np.sqrt(gram.diagonal())
    doubt = (1e-4 * norms + _rounding(norms, offset)) @ np.abs(invert_upper(factor))
    return np.asarray(factor) if doubt.max() < 1 else None


def triangle(blocks: Iterable[Floats], k: int) -> Floats:
    """Return R of the QR factorisation of all the blocks' rows."""
    reduced = np.empty((0, k))
    for block in blocks:
        reduced = np.asarray(np.linalg.qr(np.vstack([reduced, block.T]), mode="r"))
    return reduced


def factor_blocks(blocks: Iterable[Floats], offset: Floats) -> tuple[Floats, Mask]:
    """Return R of the QR factorisation of the columns that are kept, and which those are.

    A column is dropped if, to within rounding, it is a combination of earlier ones.
    """
    reduced = triangle(map(shorten, blocks), len(offset))
    rounding = _rounding(np.linalg.norm(reduced, axis=0), offset)

    most = len(reduced)
    frame, factor, inverse = np.zeros((3, most, most))
    kept, rank = np.zeros(len(offset), dtype=bool), 0
    for column, values in enumerate(reduced.T):
        if rank == most:
            break
        along = frame[:rank] @ values
        rest = values - along @ frame[:rank]
        rest -= (frame[:rank] @ rest) @ frame[:rank]
        size = np.linalg.norm(rest)
        combination = inverse[:rank, :rank] @ along
        if size > rounding[column] + np.abs(combination) @ rounding[kept]:
            frame[rank] = rest / size
            factor[:rank, rank], factor[rank, rank] = along, size
            inverse[:rank, rank], inverse[rank, rank] = -combination / size, 1 / size
            kept[column] = True
            rank += 1
    return factor[:rank, :rank], kept
