"""Coefficients and columns by name."""

import difflib
from typing import Any

import numpy as np

from .._utils.messages import listing
from .._utils.typing import ArrayLike, Ints


def unknown_name(name: Any, names: list[Any]) -> ValueError:
    """Return the error for a name that is not among ``names``, with the nearest that is."""
    texts = [str(known) for known in names]
    near = difflib.get_close_matches(str(name), texts, 1) or [t for t in texts if str(name) in t]
    hint = f"Did you mean {near[0]!r}?" if near else f"Choose from {listing(texts, 30)}."
    return ValueError(f"There is no feature {name!r}. {hint}")


def find_place(feature: Any, names: list[Any]) -> int:
    if names.count(feature) > 1:
        raise ValueError(f"Several features are named {feature!r}. Rename them, or use a number.")
    if feature in names:
        return names.index(feature)
    if isinstance(feature, int | np.integer) and 0 <= feature < len(names):
        return int(feature)
    raise unknown_name(feature, names)


def find_places(features: ArrayLike, names: list[Any]) -> Ints:
    """Return the places of one or more features that are given by name or by number."""
    features = [features] if isinstance(features, str | int | np.integer) else list(features)
    if not features:
        raise ValueError("The list of features is empty.")
    return np.array([find_place(feature, names) for feature in features])
