"""Time skrq and its peers on the same data, each in its own process under a time limit.

    python benchmarks/speed.py [--data 10000x10 cps1988 ...] [--threads 1] [--limit 60]

Every solver fits the 63 levels j/64. skrq's time is that of the public `fit`, tails and
validation included. Times are the best of repeated calls after a warm-up. Memory is the rise
of the process's peak resident size, so this needs Linux. Excess loss is the worst level's
pinball loss relative to the best solver's; a solver counts as exact if that is under 1e-6.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import dataset, print_table, run_worker, store

DATA = "1000x5 10000x10 cps1988 50000x20 diamonds flights 20000x100 1000000x10".split()  # noqa: SIM905
PEERS = [
    "br",
    "fn",
    "pfn",
    "pfnb",
    "ppro",
    "conquer",
    "sklearn",
    "statsmodels",
    "pyqreg2",
    "pinball-qr",
]
LEVELS = np.arange(1, 64) / 64
EXACT = 1e-6

# Data sets run from small to large, and a peer that runs out of time is not tried on larger
# ones. These three are always tried: their time depends on more than size.
ALWAYS = {"pfnb", "ppro", "conquer"}


def losses(X, y, beta):
    residuals = (y - X @ fit[1:] - fit[0] for fit in beta)
    return np.array([r @ (tau - (r < 0)) for r, tau in zip(residuals, LEVELS, strict=True)])


def compare(name, peers, threads, limit):
    """Return a row for each solver and the row of the summary. Slow ``peers`` are removed."""
    X, y = dataset(name)
    with tempfile.TemporaryDirectory() as folder:
        store(Path(folder), X, y)
        results = {s: run_worker(s, Path(folder), threads, limit) for s in ["skrq", *peers]}
    peers[:] = [s for s in peers if s in ALWAYS or results[s] != f"over {limit:g}"]
    done = {solver: result for solver, result in results.items() if not isinstance(result, str)}
    loss = {solver: losses(X, y, np.reshape(r["beta"], (63, -1))) for solver, r in done.items()}
    best = np.nanmin(list(loss.values()), axis=0)
    excess = {solver: np.max(loss[solver] / best - 1) for solver in done}
    ratio = {solver: done[solver]["seconds"] / done["skrq"]["seconds"] for solver in done}

    rows = []
    for solver, result in results.items():
        if solver in done:
            cells = [
                f"{result['seconds']:.3g}",
                f"{ratio[solver]:.1f}",
                f"{result['megabytes']:.0f}",
            ]
            rows.append([name, solver, *cells, f"{excess[solver]:.0e}"])
        else:
            rows.append([name, solver, result, "", "", ""])
    exact = [solver for solver in done if solver != "skrq" and excess[solver] < EXACT]
    fastest = min(exact, key=ratio.get, default=None)
    summary = [name, f"{done['skrq']['seconds']:.3g}"]
    summary += (
        [fastest, f"{done[fastest]['seconds']:.3g}", f"{ratio[fastest]:.1f}"]
        if fastest
        else ["none", "", ""]
    )
    return rows, [*summary, f"{ratio['conquer']:.1f}" if "conquer" in done else ""]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", nargs="+", default=DATA)
    parser.add_argument("--peers", nargs="+", default=list(PEERS), choices=PEERS)
    parser.add_argument("--threads", type=int, default=-1, help="for all solvers; -1 is every core")
    parser.add_argument("--limit", type=float, default=60, help="seconds for each solver")
    options = parser.parse_args()
    details, summaries = [], []
    for name in options.data:
        rows, summary = compare(name, options.peers, options.threads, options.limit)
        print(*rows, sep="\n", file=sys.stderr, flush=True)
        details += rows
        summaries.append(summary)
    print_table(
        ["data", "skrq, s", "fastest exact peer", "its time, s", "speed-up", "over conquer"],
        summaries,
    )
    print_table(["data", "solver", "seconds", "× skrq", "peak MB", "excess loss"], details)


if __name__ == "__main__":
    main()
