"""The kernels without a compiler, without a cache, and on read-only arrays."""

import shutil
from pathlib import Path

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracle import problem
from processes import run_python

import skrq
from skrq._solver import Dense, Problem, jit, solve, sweep
from skrq._solver.dense import preprocessing, simplex

SCRIPT = """
from oracle import panel, problem
from skrq import QuantileProcessRegressor
for X, y in (problem(0, 12_000, 1)[:2], panel(0, 210, 3)):
    print(*QuantileProcessRegressor(0.3, grid_level=None).fit(X, y).coef_[:1])
"""


def test_the_kernels_run_as_plain_python():
    plain, compiled = (run_python(SCRIPT, NUMBA_DISABLE_JIT=flag).stdout for flag in "10")
    assert_allclose(np.array(plain.split(), float), np.array(compiled.split(), float))


def test_read_only_arrays_need_no_second_signature():
    X, y, weight = problem(0, 70_000, 2, weights="counts")
    expected = solve(Dense.of(Problem(X, y, weight)), np.array([0.3])).beta
    solver = Dense.of(Problem(np.asfortranarray(X), y, weight))
    for array in solver.design.rows, solver.design.tiebreaks, solver.problem.X, y:
        array.flags.writeable = False
    assert_allclose(solve(solver, np.array([0.3])).beta, expected)
    kernels = simplex.simplex, preprocessing.split, sweep._sweep
    assert [len(kernel.compiled.signatures) for kernel in kernels] == [1, 1, 1]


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
import joblib, numba, skrq
from skrq._solver import jit
DATA = skrq.datasets.load_engel(return_X_y=True)
def call():
    from skrq._solver import jit
    return jit.entry(lambda x: x + 1)(1)
{}
"""


@pytest.mark.parametrize(
    ("code", "quiet", "count"),
    [
        ("call(), call()", "", 1),
        ("call()", "1", 0),
        ("joblib.Parallel(2)(joblib.delayed(call)() for _ in range(2))", "", 0),
        ("skrq.QuantileProcessRegressor().fit(*DATA); numba.njit(lambda x: x)(1)", "", 0),
    ],
)
def test_one_line_says_when_a_kernel_is_really_compiled(model, code, quiet, count):
    assert run_python(COMPILES.format(code), SKRQ_QUIET=quiet).stderr.count("Compiling") == count


def test_other_peoples_numba_functions_are_left_alone(model):
    scope = {}
    exec("def f(x): return x + 1", scope)  # whose __module__ is None
    assert numba.njit(scope["f"])(1) == 2


def test_editing_a_callee_in_another_folder_renews_the_cache(tmp_path):
    shutil.copytree(Path(skrq.__file__).parent, tmp_path / "skrq")
    solver = tmp_path / "skrq" / "_solver"
    (solver / "dense" / "caller.py").write_text(
        "from ..jit import entry\nfrom ..callee import value\n@entry\ndef call(): return value()\n"
    )
    for value in "1", "22":
        (solver / "callee.py").write_text(
            f"from .jit import leaf\n@leaf\ndef value(): return {value}"
        )
        code = "from skrq._solver.dense.caller import call; print(call())"
        said = run_python(code, PYTHONPATH=str(tmp_path), NUMBA_CACHE_DIR=str(tmp_path / "cache"))
        assert said.stdout.strip() == value
        assert list((tmp_path / "cache").rglob("*.nbi"))
