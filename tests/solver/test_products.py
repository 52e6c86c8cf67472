"""The compiled products over tall, narrow rows, against NumPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skrq._solver import gram, squared_lengths


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(10_007, 2), (12_800, 24), (300, 5)])
def test_they_equal_numpys(shape, order):
    rng = np.random.default_rng(0)
    z, weight = np.array(rng.normal(size=shape), order=order), rng.normal(size=2 * shape[0])[::2]
    assert_allclose(gram(z, weight), z.T * weight @ z, atol=1e-10)
    for width in 1, shape[1], shape[1] + 3:
        matrix = rng.normal(size=(shape[1], width))
        assert_allclose(squared_lengths(z, matrix), np.sum((z @ matrix) ** 2, axis=1), atol=1e-10)
