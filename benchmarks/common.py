"""What the benchmarks share: data, worker processes and tables."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from skrq.datasets import make_location_scale

HERE = Path(__file__).parent
R_JOBS = {"br", "fn", "pfn", "pfnb", "ppro", "conquer", "r-nid-fn", "r-nid-pfn", "r-xy", "r-pwy"}


def dataset(name):
    """Return X and y: simulated for a name such as "1000x5", and otherwise public data."""
    if name[0].isdigit():
        return make_location_scale(*map(int, name.split("x")), random_state=0)[:2]
    sys.path.insert(0, str(HERE.parent / "tests"))
    from public_data import load

    return load(name)


def store(folder, X, y):
    np.ascontiguousarray(X).tofile(folder / "X")
    y.tofile(folder / "y")


def run_worker(job, folder, threads, limit):
    """Return the job's seconds, megabytes and beta, or a few words on why it has none."""
    program = (
        ["Rscript", HERE / "worker.R"] if job in R_JOBS else [sys.executable, HERE / "worker.py"]
    )
    count = str(os.cpu_count() if threads < 0 else threads)
    environment = os.environ | {"OPENBLAS_NUM_THREADS": count, "OMP_NUM_THREADS": count}
    try:
        process = subprocess.run(
            [*program, job, folder], env=environment, capture_output=True, text=True, timeout=limit
        )
    except subprocess.TimeoutExpired:
        return f"over {limit:g}"
    except FileNotFoundError:
        return "not installed"
    if process.returncode:
        print(f"{job}: {process.stderr.strip()[-300:]}", file=sys.stderr)
        return "failed"
    return json.loads((folder / "result").read_text())


def print_table(header, rows):
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
