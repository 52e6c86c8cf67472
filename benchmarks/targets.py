"""The other targets of speed and memory, each as a ratio within this run.

python benchmarks/targets.py [compilation inference scaling search vectorisation]
"""

import os
import re
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

from common import dataset, print_table, run_parts, run_worker, store

from skrq import QuantileProcessRegressor
from skrq.metrics import crps_scorer, sparsity_scorer

FIRST_FIT = """
import time, skrq
X, y, _ = skrq.datasets.make_location_scale({n}, 10)
start = time.perf_counter()
skrq.QuantileProcessRegressor().fit(X, y)
print(time.perf_counter() - start)
"""

ASSEMBLY = """
import skrq
from skrq._solver import pivot, scan, slab
skrq.QuantileProcessRegressor().fit(*skrq.datasets.make_location_scale(50_000, 2)[:2])
for kernel in (scan.residuals, scan.take_sides, scan.add_pull, scan.select, pivot.choose_edge,
               pivot.shortlist, pivot.advance, pivot.exchange, slab.split):
    print("@@", kernel.__name__, *kernel.inspect_llvm().values())
"""


def python(code, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    return subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)


def compilation():
    rows = []
    for n in (200, 50_000):
        with tempfile.TemporaryDirectory() as cache:
            times = [f"{float(python(FIRST_FIT.format(n=n), cache)):.2f}" for _ in range(2)]
        rows.append([f"{n}x10", *times])
    print_table(["data", "first fit with an empty cache, s", "in the next process, s"], rows)


def vectorisation():
    with tempfile.TemporaryDirectory() as cache:
        kernels = [text.split(maxsplit=1) for text in python(ASSEMBLY, cache).split("@@")[1:]]
    widths = [
        [name, max(map(int, re.findall(r"<(\d+) x double>", ir)), default=1)]
        for name, ir in kernels
    ]
    print_table(["kernel", "doubles per vector"], widths)


def inference():
    cases = [
        (
            "default fit, against one statsmodels fit",
            "100x2",
            "skrq-default",
            ["statsmodels-median"],
        ),
        ("fit and intervals at 19 levels", "50000x20", "skrq-intervals", ["r-nid-pfn", "r-nid-fn"]),
        ("fit and 999 pairs resamples", "5000x10", "skrq-xy", ["r-xy"]),
        ("fit and 999 PWY resamples", "5000x10", "skrq-pwy", ["r-pwy"]),
    ]
    rows = []
    for task, name, job, peers in cases:
        with tempfile.TemporaryDirectory() as folder:
            store(Path(folder), *dataset(name))
            ours, *theirs = (run_worker(j, Path(folder), -1, 300)["seconds"] for j in [job, *peers])
        rows.append([task, name, f"{ours:.3g}", f"{min(theirs):.3g}", f"{min(theirs) / ours:.1f}"])
    print_table(["task", "data", "skrq, s", "peer, s", "speed-up"], rows)


def best_time(call, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_bytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def scaling():
    rows, previous = [], None
    for n in (10**4, 10**5, 10**6, 10**7):
        X, y = dataset(f"{n}x10")

        def fit(X=X, y=y):
            return QuantileProcessRegressor(grid_level=6, n_jobs=-1).fit(X, y)

        model, seconds = fit(), best_time(fit)
        calls = [
            fit,
            lambda m=model, X=X: m.predict(X, 0.3),
            lambda m=model, X=X, y=y: crps_scorer(m, X, y),
        ]
        peaks = [f"{peak_bytes(call) / X.nbytes:.2f}" for call in calls]
        rows.append(
            [f"{n:,}", f"{seconds:.3g}", f"{seconds / previous:.1f}" if previous else "", *peaks]
        )
        previous = seconds
    print_table(["rows", "fit, s", "× previous", "peak / X: fit", "predict", "crps_scorer"], rows)


def search():
    X, y = dataset("25000x10")
    model = QuantileProcessRegressor().fit(X[5000:], y[5000:])
    fit = best_time(lambda: model.fit(X[5000:], y[5000:]))
    score = best_time(lambda: sparsity_scorer(model, X[:5000], y[:5000]))
    print_table(
        ["one fold of 25000x10", "fit, s", "sparsity_scorer, s"],
        [["", f"{fit:.3g}", f"{score:.3g}"]],
    )


if __name__ == "__main__":
    run_parts(compilation, vectorisation, inference, scaling, search)
