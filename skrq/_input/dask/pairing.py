"""Cut X, y and the weights into Dask blocks whose rows belong together.

A shuffle, sort or merge leaves rows in an order that can change from run to run. Dask optimises
each collection by itself, and so would run one such step for X and another for y.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._utils.messages import import_extra, warn
from ..._utils.typing import ArrayLike
from .. import arrays
from ..frames import has_index, is_collection, is_dask_array, row_labels
from .graphs import history, row_blocks, was_sorted

_ADVICE = (
    "Take X and {name} from one Dask frame. To persist them, persist that frame first, and then "
    "select its columns."
)


class Paired(NamedTuple):
    """The delayed blocks of each input. If ``is_unordered``, each run may order rows anew."""

    blocks: list[tuple[Any, ...]]
    is_unordered: bool


def known_lengths(values: Any) -> tuple[int, ...] | None:
    chunks = values.chunks[0] if is_dask_array(values) else None
    return None if chunks is None or np.isnan(chunks).any() else chunks


def _each(function: Any, blocks: list[Any]) -> list[Any]:
    dask = import_extra("dask", "dask")
    return list(dask.compute(*map(dask.delayed(function), blocks)))


def _length(block: Any) -> int:
    return int(block.shape[0])


def _cut_like(X: Any, blocks: list[Any], values: Any, name: str, as_written: bool) -> list[Any]:
    """Return the parts of ``values`` that go with the ``blocks`` of X."""
    lengths = known_lengths(X)
    own = known_lengths(values) if is_collection(values) else (len(values),)
    if own is not None and (lengths is not None or not is_collection(values)):
        lengths = lengths or tuple(_each(_length, blocks))  # one more pass, for these alone
        if sum(own) != sum(lengths):
            raise ValueError(
                f"X and {name} have inconsistent numbers of samples: {sum(lengths)} and {sum(own)}."
            )
        spans = [slice(*ends) for ends in pairwise(np.cumsum([0, *lengths]))]
        if not is_collection(values):
            rows = values.iloc if has_index(values) else arrays.check_numbers(values, name)
            delayed = import_extra("dask", "dask").delayed
            return [delayed(rows[span].copy(), traverse=False, pure=False) for span in spans]
        if own != lengths:
            return [row_blocks(values[span].rechunk(-1))[0] for span in spans]
    if len(parts := row_blocks(values, as_written)) != len(blocks):
        raise ValueError(
            f"X has {len(blocks)} partitions and {name} has {len(parts)}, and their lengths are "
            "not known. Take both from one frame, or call compute_chunk_sizes() on arrays."
        )
    return parts


def _labels_differ(first: list[Any], second: list[Any]) -> bool:
    """Say whether two lists of blocks have the same index labels, in different orders."""
    found = _each(row_labels, first + second)
    if None in found:
        return False
    ours, theirs = found[: len(first)], found[len(first) :]
    return ours != theirs and (sum(a for a, _ in ours) - sum(b for b, _ in theirs)) % 2**64 == 0


def _require_match(X: Any, values: Any, name: str, first: list[Any], second: list[Any]) -> None:
    """Refuse rows that are shown to differ, and warn unless they are shown to match."""
    ours, theirs = history(X), history(values)
    if ours.sources and ours == theirs:
        return
    is_lazy_frame = [is_collection(each) and not is_dask_array(each) for each in (X, values)]
    are_labelled = is_lazy_frame[0] and (is_lazy_frame[1] or has_index(values))
    if are_labelled and _labels_differ(first, second):
        raise ValueError(
            f"X and {name} have the same index labels in different orders, so their rows do not "
            f"match. Dask sorts and shuffles rows. {_ADVICE.format(name=name)}"
        )
    if ours[1:] != theirs[1:] or (not are_labelled and (was_sorted(X) or was_sorted(values))):
        warn(
            f"The rows of X and {name} are paired by position, and it cannot be shown that they "
            "match: they were sorted, shuffled or persisted separately, and equal indexes prove "
            f"nothing then. {_ADVICE.format(name=name)}",
            UserWarning,
        )


def pair(X: Any, **others: ArrayLike) -> Paired:
    """Return the blocks of X with those of the ``others``, which may be None or a number."""
    is_unordered = bool(history(X).reorderings)
    given = {name: v for name, v in others.items() if v is not None and not np.isscalar(v)}
    as_written = is_unordered and any(map(is_collection, given.values()))
    blocks = row_blocks(X, as_written)
    parts = {name: [values] * len(blocks) for name, values in others.items()}
    for name, values in given.items():
        parts[name] = _cut_like(X, blocks, values, name, as_written)
        _require_match(X, values, name, blocks, parts[name])
    return Paired(list(zip(blocks, *parts.values(), strict=True)), is_unordered)
