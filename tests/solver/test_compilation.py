"""The kernels without a compiler, without a cache, and on read-only arrays."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracle import problem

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


COMPILES = """
import joblib, skrq
from skrq._solver import jit
DATA = skrq.datasets.load_engel(return_X_y=True)
def kernel(x):
    return x + 1
kernel.__module__ = "skrq.trial"
def call():
    import skrq
    return jit.njit(kernel)(1)
{}
"""


@pytest.mark.parametrize(
    ("code", "quiet", "count"),
    [
        ("call(), call()", "", 1),
        ("call()", "1", 0),
        ("joblib.Parallel(2)(joblib.delayed(call)() for _ in range(2))", "", 0),
        (
            "jit.njit(lambda x: x)(1); skrq.QuantileProcessRegressor().fit(*DATA)",
            "",
            0,
        ),
    ],
)
def test_one_line_says_when_a_kernel_is_really_compiled(model, code, quiet, count):
    command, environment = (
        [sys.executable, "-c", COMPILES.format(code)],
        os.environ | {"SKRQ_QUIET": quiet},
    )
    said = subprocess.run(
        command, env=environment, capture_output=True, text=True, check=True
    ).stderr
    assert said.count("Compiling") == count
