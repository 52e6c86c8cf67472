"""Hypothesis strategies shared by the tests."""

import pytest
from hypothesis import strategies as st
from oracle import COLUMNS, RESPONSES, WEIGHTS, problem

seeds = st.integers(0, 2**32 - 1)
levels = st.floats(0.001, 0.999)


def problems(columns=COLUMNS, responses=RESPONSES, weights=WEIGHTS, sizes=(1, 3, 8, 32, 100, 400)):
    """Draw (X, y, weights). Sizes that are powers of two make flat optima common."""
    return st.builds(
        problem,
        seeds,
        st.sampled_from(sizes),
        st.integers(1, 6),
        *(st.sampled_from(list(kinds)) for kinds in (columns, responses, weights)),
    )


# With continuous data the optimum is unique, and there is spread for inference.
smooth_problems = problems(["normal", "lognormal"], ["normal", "cauchy"], ["none"], (151, 301))

# For tests of numbers on data that strains inference, which rightly warns.
strained = pytest.mark.filterwarnings("ignore:At level .* do not trust inference")
