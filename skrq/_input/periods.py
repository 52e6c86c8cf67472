"""The true order of periods that are given as text, where that can be known."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from .._utils.messages import listing
from .._utils.typing import Ints

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:size]: str(j + 1) for j, name in enumerate(_MONTHS.split()) for size in (3, 4, 9)
}
_MONTH = re.compile(rf"(?<![a-z])({'|'.join(_MONTH_NUMBERS)})(?![a-z])")


def _date_orders(fields: Any, month: int | None) -> Iterator[list[int]]:
    """Yield each order of the columns that starts with a year, a month and a day that could be."""
    first, rest = list(range(min(fields.shape[1], 3))), list(range(3, fields.shape[1]))
    for year in (j for j in first if ((fields[:, j] >= 1000) & (fields[:, j] <= 9999)).all()):
        others = [j for j in first if j != year]
        is_plain = len(others) < 2 or (year == 0 and month is None)
        for order in [others] if is_plain else [others, others[::-1]]:
            if is_plain or (fields[:, order[0]].max() <= 12 and month in (None, order[0])):
                yield [year, *order, *rest]


def _readings(labels: list[str]) -> Iterator[Any]:
    """Yield a table of numbers, with a row for each label, for each way to read them all."""
    if all(re.fullmatch(r"(\d\d){1,2}(19|20)\d\d", label) for label in labels):  # the year last
        yield np.array([[int(label[-4:]), int(label[:-4])] for label in labels])
    with suppress(ValueError):
        numbers = np.array([[float(label)] for label in labels])
        if len(np.unique(numbers)) == len(labels):
            yield numbers
    texts = [_MONTH.sub(lambda name: f" {_MONTH_NUMBERS[name[0]]}@", s.lower()) for s in labels]
    shapes = {re.sub(r"\d+", "#", text) for text in texts}
    if len(shapes) > 1 or "#" not in (shape := shapes.pop()):
        return
    fields = np.array([list(map(float, re.findall(r"\d+", text))) for text in texts])
    month = shape.partition("@")[0].count("#") - 1 if "@" in shape else None
    if shape.count("#") == 1 and month is None and not shape.startswith("-"):
        yield fields
    elif shape.count("#") > 1:
        yield from (fields[:, order] for order in _date_orders(fields, month))


def text_ranks(labels: list[str]) -> Ints:
    """Return the place in time of each of some distinct labels. Every reading must agree."""
    ranks = {
        tuple(np.unique(table, axis=0, return_inverse=True)[1].ravel())
        for table in _readings(labels)
    }
    if len(ranks) != 1:
        raise ValueError(
            f"time holds text whose order in time cannot be known: {listing(labels, 3)}. Pass "
            "numbers, dates as from pandas.to_datetime(time, format=...), or ordered categories."
        )
    return np.array(ranks.pop())
