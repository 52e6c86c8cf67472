"""The kernels without a compiler, without a cache, and on read-only arrays."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracle import problem

from skrq import QuantileProcessRegressor
from skrq._solver import jit, prepare, solve
from skrq._solver.dense import preprocessing, simplex

SCRIPT = """
import sys, numpy as np
sys.path.insert(0, {tests!r})
from oracle import panel, problem
from skrq import QuantileProcessRegressor
for X, y in (problem(0, 12_000, 1)[:2], panel(0, 210, 3)):
    print(*QuantileProcessRegressor(0.3, grid_level=None).fit(X, y).coef_[:1])
"""


def test_the_kernels_run_as_plain_python():
    script = SCRIPT.format(tests=os.path.dirname(sys.modules["oracle"].__file__))
    plain, compiled = (
        subprocess.check_output(
            [sys.executable, "-W", "error::RuntimeWarning", "-c", script],
            env=os.environ | {"NUMBA_DISABLE_JIT": flag},
        )
        for flag in "10"
    )
    assert_allclose(np.array(plain.split(), float), np.array(compiled.split(), float))


def test_read_only_arrays_need_no_second_signature():
    design = prepare(*problem(0, 30_000, 2)[:2])
    expected = solve(design, np.array([0.3]))
    design.rows.flags.writeable = design.tiebreaks.flags.writeable = False
    assert_allclose(solve(design, np.array([0.3])), expected)
    assert [len(k.compiled.signatures) for k in (simplex.simplex, preprocessing.split)] == [1, 1]


def double(x):
    return 2 * x


@pytest.mark.parametrize("fault", ["a file in its place", "a corrupt index"])
def test_an_unusable_cache_is_given_up(tmp_path, monkeypatch, fault):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    first, kernel = jit._Entry(double), jit._Entry(double)
    assert first(2) == 4
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"not a pickle")
    if fault == "a file in its place":
        (tmp_path / "cache").rename(tmp_path / "gone")
        (tmp_path / "cache").touch()
    assert kernel(3) == 6


def test_only_a_verbose_fit_that_compiles_says_so(data, monkeypatch, capsys):
    QuantileProcessRegressor().fit(*data)
    QuantileProcessRegressor(verbose=1).fit(*data)
    assert "compiling" not in capsys.readouterr().err
    for verbose in (0, 1):
        fresh = jit.njit(lambda x: x)
        monkeypatch.setattr("skrq._model.fitting.for_solver", lambda X, _, f=fresh: f(X))
        QuantileProcessRegressor(verbose=verbose).fit(*data)
        assert capsys.readouterr().err.count("compiling") == verbose
