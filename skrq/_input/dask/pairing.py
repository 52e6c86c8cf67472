"""Cut X, y and the weights into Dask blocks whose rows belong together.

A shuffle, sort or merge leaves rows in an order that can change from run to run. Dask optimises
each collection by itself, and so would run one such step for X and another for y.
"""

import re
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._utils.messages import import_extra, warn
from ..._utils.typing import ArrayLike
from .. import parameters as check
from ..frames import is_collection, row_labels

# The steps of a frame that reorder its rows, and the tasks that are left of them in an array.
_REORDERING = re.compile(
    "Shuffle|Sort|SetIndex|SetPartition|Merge|Join|GroupBy|Groupby|DropDuplicates|Sample|Align"
)
_REORDERING_TASK = re.compile("diskshuffle|p2pshuffle|shuffle-transfer|hashjoin")
_PERSISTED = "FromGraph"

_ADVICE = (
    "Take X and {name} from one Dask frame. To persist them, persist that frame first, and then "
    "select its columns."
)


class Paired(NamedTuple):
    """The delayed blocks of each input. If ``is_unordered``, each run may order rows anew."""

    blocks: list[tuple[Any, ...]]
    is_unordered: bool


class _History(NamedTuple):
    """The names of the steps that read a collection's rows, reorder them, or may have."""

    sources: frozenset[str] = frozenset()
    reorderings: frozenset[str] = frozenset()
    hidden: frozenset[str] = frozenset()


def _was_sorted(step: Any) -> bool:
    """Say whether this is ``from_pandas`` on a frame whose index it had to sort."""
    is_sorting = type(step).__name__ == "FromPandas" and step.operand("sort")
    return bool(is_sorting and not step.operand("frame").index.is_monotonic_increasing)


def _history(values: ArrayLike) -> _History:
    if not is_collection(values):
        return _History()
    if hasattr(values, "chunks"):
        layers = values.__dask_graph__().layers.values()
        keys = (key for layer in layers if layer.is_materialized() for key in layer)
        names = {str(key[0] if isinstance(key, tuple) else key) for key in keys}
        return _History(reorderings=frozenset(filter(_REORDERING_TASK.search, names)))
    steps = {step._name: step for step in values.expr.walk()}
    return _History(
        frozenset(name for name, step in steps.items() if not step.dependencies()),
        frozenset(name for name, step in steps.items() if _REORDERING.search(type(step).__name__)),
        frozenset(name for name, step in steps.items() if type(step).__name__ == _PERSISTED),
    )


def _blocks(values: Any, as_written: bool = False) -> list[Any]:
    """Return a collection's blocks of whole rows, as delayed objects.

    Tasks that are left ``as_written`` read every column, but are shared between collections.
    """
    if hasattr(values, "chunks"):
        whole = values.rechunk({1: -1}) if values.ndim == 2 and values.numblocks[1] > 1 else values
        return list(whole.to_delayed(optimize_graph=False).ravel())
    if not as_written:
        # Dask's tuning merges the partitions of a narrow selection, so X and y would not match.
        with import_extra("dask", "dask").config.set({"optimization.tune.active": False}):
            blocks = values.to_delayed()
        if len(blocks) == values.npartitions:  # An older release has no such setting.
            return list(blocks)
    graph, delayed = values.__dask_graph__(), import_extra("dask.delayed", "dask").Delayed
    return [delayed(key, graph) for key in values.__dask_keys__()]


def known_lengths(values: Any) -> tuple[int, ...] | None:
    chunks = values.chunks[0] if hasattr(values, "chunks") else None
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
            rows = values.iloc if hasattr(values, "iloc") else check.check_numbers(values, name)
            delayed = import_extra("dask", "dask").delayed
            return [delayed(rows[span].copy(), traverse=False, pure=False) for span in spans]
        if own != lengths:
            return [_blocks(values[span].rechunk(-1))[0] for span in spans]
    if len(parts := _blocks(values, as_written)) != len(blocks):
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
    return (
        ours != theirs and sum(a[0] - b[0] for a, b in zip(ours, theirs, strict=True)) % 2**64 == 0
    )


def _require_match(X: Any, values: Any, name: str, first: list[Any], second: list[Any]) -> None:
    """Refuse rows that are shown to differ, and warn unless they are shown to match."""
    ours, theirs = _history(X), _history(values)
    if ours.sources and ours == theirs:
        return
    are_labelled = (
        hasattr(X, "iloc") and hasattr(values, "index") and not isinstance(values, list | tuple)
    )
    if are_labelled and _labels_differ(first, second):
        raise ValueError(
            f"X and {name} have the same index labels in different orders, so their rows do not "
            f"match. Dask sorts and shuffles rows. {_ADVICE.format(name=name)}"
        )
    both = [each for each in (X, values) if is_collection(each) and not hasattr(each, "chunks")]
    was_sorted = not are_labelled and any(_was_sorted(s) for each in both for s in each.expr.walk())
    if was_sorted or ours[1:] != theirs[1:]:
        warn(
            f"The rows of X and {name} are paired by position, and it cannot be shown that they "
            "match: they were sorted, shuffled or persisted separately, and equal indexes prove "
            f"nothing then. {_ADVICE.format(name=name)}",
            UserWarning,
        )


def pair(X: Any, **others: ArrayLike) -> Paired:
    """Return the blocks of X with those of the ``others``, which may be None or a number."""
    is_unordered = bool(_history(X).reorderings)
    given = {name: v for name, v in others.items() if v is not None and not np.isscalar(v)}
    as_written = is_unordered and any(map(is_collection, given.values()))
    blocks = _blocks(X, as_written)
    parts = {name: [values] * len(blocks) for name, values in others.items()}
    for name, values in given.items():
        parts[name] = _cut_like(X, blocks, values, name, as_written)
        _require_match(X, values, name, blocks, parts[name])
    return Paired(list(zip(blocks, *parts.values(), strict=True)), is_unordered)
