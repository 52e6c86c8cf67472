"""Names for the types used throughout."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]

# Checked float64 columns: an array, or a sparse array in CSR format.
Matrix: TypeAlias = Any

# What users pass. scikit-learn's validation decides what is accepted.
ArrayLike: TypeAlias = Any
Seed: TypeAlias = int | np.random.RandomState | np.random.Generator | None

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")
