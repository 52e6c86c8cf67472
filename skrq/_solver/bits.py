"""The side of every row at every level, a bit each: bit i of a line is set if row i is above."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._utils.typing import Ints, Mask
from .jit import inlined

Bits: TypeAlias = NDArray[np.uint64]

ONE = np.uint64(1)
# Times this, each power of two has other top six bits, from which a table gives its exponent.
_DE_BRUIJN = np.uint64(0x03F79D71B4CB0A89)
_EXPONENTS = np.argsort([(int(_DE_BRUIJN) << bit) % 2**64 >> 58 for bit in range(64)])


def no_bits(q: int, n: int) -> Bits:
    return np.zeros((q, -(-n // 64)), "<u8")


def pack(is_set: Mask) -> Bits:
    q, n = is_set.shape
    bits = no_bits(q, n)
    bits.view(np.uint8)[:, : -(-n // 8)] = np.packbits(is_set, axis=1, bitorder="little")
    return bits


def unpack(bits: Bits, rows: Ints) -> Mask:
    """Return the bits of some ``rows`` on every line."""
    return (bits[..., rows >> 6] >> (rows & 63).astype(np.uint64)) & ONE != 0


@inlined
def lowest_bit(word: np.uint64) -> int:
    return _EXPONENTS[((word & (~word + ONE)) * _DE_BRUIJN) >> np.uint64(58)]
