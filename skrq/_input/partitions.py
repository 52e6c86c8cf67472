"""Dask collections as partitions of checked rows. Dask does all the scheduling."""

import sys
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._solver import Rows
from .._utils.blocks import densify
from .._utils.messages import import_extra
from .._utils.typing import ArrayLike, Floats
from . import validation as check
from .frames import column_names

# A row's number is its place plus this times its partition's. It is odd, and no multiple of the
# jitter's period, so that equal rows of different partitions get different jitter.
STRIDE = 2**40 + 40_503


def is_collection(values: ArrayLike) -> bool:
    dask = sys.modules.get("dask")
    return dask is not None and dask.is_dask_collection(values) and hasattr(values, "to_delayed")


def _blocks(values: Any) -> list[Any]:
    """Return a collection's blocks of whole rows, as delayed objects."""
    if not hasattr(values, "chunks"):
        # Dask's tuning merges the partitions of a narrow selection, so X and y would not match.
        with import_extra("dask", "dask").config.set({"optimization.tune.active": False}):
            blocks = values.to_delayed()
        if len(blocks) == values.npartitions:
            return list(blocks)
        # A release without that setting. Its plain graph reads every column.
        graph, delayed = values.__dask_graph__(), import_extra("dask.delayed", "dask").Delayed
        return [delayed(key, graph) for key in values.__dask_keys__()]
    whole = values.rechunk({1: -1}) if values.ndim == 2 and values.numblocks[1] > 1 else values
    # Unoptimised, the tasks that X and y have in common run once a pass.
    return list(whole.to_delayed(optimize_graph=False).ravel())


def _lengths(values: Any) -> tuple[int, ...] | None:
    chunks = values.chunks[0] if hasattr(values, "chunks") else None
    return None if chunks is None or np.isnan(chunks).any() else chunks


def aligned_blocks(X: Any, values: ArrayLike, name: str) -> list[Any]:
    """Return the parts of ``values`` that go with the blocks of X."""
    count = X.numblocks[0] if hasattr(X, "chunks") else X.npartitions
    if values is None or np.isscalar(values):
        return [values] * count
    lengths = _lengths(X)
    if not is_collection(values):
        if lengths is None:  # One more pass, over the lengths alone.
            dask = import_extra("dask", "dask")
            lengths = dask.compute(*(block.shape[0] for block in _blocks(X)))
        values = import_extra("dask.array", "dask").from_array(np.asarray(values), name=False)
    if lengths is not None and (own := _lengths(values)) is not None:
        if sum(own) != sum(lengths):
            raise ValueError(
                f"X and {name} have inconsistent numbers of samples: {sum(lengths)} and {sum(own)}."
            )
        if own != tuple(lengths):
            ends = np.cumsum([0, *lengths])
            parts = [values[start:end].rechunk(-1) for start, end in pairwise(ends)]
            return [_blocks(part)[0] for part in parts]
    if len(blocks := _blocks(values)) != count:
        raise ValueError(
            f"X has {count} partitions and {name} has {len(blocks)}, and their lengths are not "
            "known. Take both from one frame, or call compute_chunk_sizes() on arrays."
        )
    return blocks


def _checked(place: int, names: list[Any] | None, X: Any, y: Any, weight: Any) -> Rows | None:
    n = X.shape[0]
    if not n and not len(y):
        return None
    try:
        if names is not None and column_names(X) != names:
            raise ValueError(f"The columns of X are {column_names(X)}, and not {names}.")
        y, weight = check.check_response(y, n), check.check_weights(weight, n, may_be_zero=True)
        X = densify(check.check_features(BaseEstimator(), X, reset=True), "Use smaller partitions.")
    except ValueError as error:
        raise ValueError(f"In partition {place}: {error}") from None
    weight, numbers = np.ones(n) if weight is None else weight, place * STRIDE + np.arange(n)
    rows = Rows(
        np.ascontiguousarray(X), np.ascontiguousarray(y), np.ascontiguousarray(weight), numbers
    )
    return rows if weight.all() else rows.take(weight > 0) if weight.any() else None


class _Job:
    """One pass's work. As a plain object, it keeps Dask from searching it for collections."""

    def __init__(
        self, names: list[Any] | None, function: Callable[..., Any], arguments: tuple[Any, ...]
    ) -> None:
        self.names, self.function, self.arguments = names, function, arguments

    def visit(self, place: int, X: Any, y: Any, weight: Any) -> tuple[int, Any]:
        """Return a partition's checksum, and the result of the function on it."""
        rows, checksum = _checked(place, self.names, X, y, weight), 0
        if rows is None:
            return checksum, None
        for values in rows[: 2 if weight is None else 3]:
            checksum = zlib.crc32(values.data, checksum)
        return checksum, self.function(rows, *self.arguments)


@dataclass
class DaskPartitions:
    """The delayed X, y and weights of each partition, and what they held in the first pass."""

    blocks: list[tuple[Any, Any, Any]]
    names: list[Any] | None
    checksums: list[int] = field(default_factory=list)
    n_passes: int = 0

    @classmethod
    def of(cls, X: Any, y: ArrayLike, weight: ArrayLike) -> "DaskPartitions":
        if y is None:
            check.check_response(y, 0)
        parts = _blocks(X), aligned_blocks(X, y, "y"), aligned_blocks(X, weight, "sample_weight")
        return cls(list(zip(*parts, strict=True)), column_names(X))

    @property
    def count(self) -> int:
        return len(self.blocks)

    def map(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        dask = import_extra("dask", "dask")
        job = dask.delayed(_Job(self.names, function, arguments), traverse=False, pure=False)
        call = dask.delayed(_Job.visit, pure=False)
        tasks = [call(job, place, *blocks) for place, blocks in enumerate(self.blocks)]
        checksums, results = zip(*dask.compute(*tasks), strict=True)
        self.checksums, self.n_passes = self.checksums or list(checksums), self.n_passes + 1
        for place in np.flatnonzero(np.not_equal(checksums, self.checksums)):
            raise RuntimeError(
                f"The data changed between passes: partition {place} is not what it was. Every "
                "pass must read the same rows, so seed what is random, or persist the data."
            )
        return [result for result in results if result is not None]


def example_rows(X: Any) -> Any:
    """Return a row of zeros with the columns of X, for the checks that need no data."""
    if len(X.shape) != 2 or (hasattr(X, "chunks") and np.isnan(X.shape[1])):
        raise ValueError("X must have two axes, and a known number of columns.")
    names = column_names(X)
    zeros = np.zeros((1, X.shape[1]))
    return (
        zeros if names is None else import_extra("pandas", "dask").DataFrame(zeros, columns=names)
    )


def _on_block(function: Callable[..., Floats], shape: tuple[int, ...], *blocks: Any) -> Floats:
    return function(*blocks) if blocks[0].shape[0] else np.empty((0, *shape))


def lazily(function: Callable[..., Floats], shape: tuple[int, ...], X: Any, *others: Any) -> Any:
    """Return the Dask array of ``function`` on each partition; ``shape`` is a row's result's."""
    dask, array = import_extra("dask", "dask"), import_extra("dask.array", "dask")
    parts = list(
        zip(_blocks(X), *(aligned_blocks(X, values, "y") for values in others), strict=True)
    )
    shared, call = (
        dask.delayed(function, traverse=False, pure=False),
        dask.delayed(_on_block, pure=False),
    )
    results = [
        array.from_delayed(call(shared, shape, *blocks), (length, *shape), float)
        for length, blocks in zip(_lengths(X) or [np.nan] * len(parts), parts, strict=True)
    ]
    return array.concatenate(results, allow_unknown_chunksizes=True)
