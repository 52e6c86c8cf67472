"""Time skrq and its peers on the same data, each in its own process under a time limit.

    python -m benchmarks.speed.fits [process heavy level fixed-effects peers]

skrq's time is that of the public `fit`, tails and validation included. Times are the best of
repeated calls after a warm-up, with every core. Memory is the rise of the process's peak resident
size, so this needs Linux. Excess loss is the worst level's pinball loss relative to the best
solver's; a solver counts as exact if that is under 1e-6.
"""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.support.common import (
    KINDS,
    LEVELS,
    dataset,
    print_table,
    run_parts,
    run_worker,
    store,
)

DATA = "1000x5 10000x10 cps1988 50000x20 diamonds flights 20000x100 1000000x10".split()  # noqa: SIM905
PEERS = "br fn pfn ppro conquer sklearn statsmodels pyqreg2 pinball-qr".split()  # noqa: SIM905
EXACT, LIMIT = 1e-6, 60


def losses(X, y, beta, levels):
    residuals = (y - X @ fit[1:] - fit[0] for fit in np.reshape(beta, (len(levels), -1)))
    return np.array([r @ (tau - (r < 0)) for r, tau in zip(residuals, levels, strict=True)])


def compare(name, peers, levels):
    """Return each solver's seconds, megabytes and excess loss, or why it has none."""
    X, y = dataset(name)
    with tempfile.TemporaryDirectory() as folder:
        store(Path(folder), X, y, levels)
        results = {s: run_worker(s, Path(folder), -1, LIMIT) for s in ["skrq", *peers]}
    done = {solver: result for solver, result in results.items() if not isinstance(result, str)}
    loss = {solver: losses(X, y, result["beta"], levels) for solver, result in done.items()}
    best = np.nanmin(list(loss.values()), axis=0)
    for solver, result in done.items():
        result["excess"] = np.max(loss[solver] / best - 1)
    return results


def against_fastest(name, peers, levels=LEVELS):
    results = compare(name, peers, levels)
    ours = results.pop("skrq")
    if isinstance(ours, str) or not ours["excess"] < 1e-9:
        raise SystemExit(f"skrq has no exact answer on {name}: {str(ours)[:80]}")
    exact = {
        s: r["seconds"]
        for s, r in results.items()
        if not isinstance(r, str) and r["excess"] < EXACT
    }
    row = [name, f"{ours['seconds']:.3g}", f"{ours['megabytes']:.0f}"]
    if not exact:
        reasons = (f"{s}: {r if isinstance(r, str) else 'inexact'}" for s, r in results.items())
        return [*row, "; ".join(reasons), "", ""]
    fastest = min(exact, key=exact.get)
    return [*row, fastest, f"{exact[fastest]:.3g}", f"{exact[fastest] / ours['seconds']:.1f}"]


HEADER = ["data", "skrq, s", "its peak, MB", "fastest exact peer", "its time, s", "speed-up"]


def process():
    """The 63 levels j/64, against R's fastest: pfnb, which only ppro rivals, on wide data."""
    rows = [against_fastest(name, ["pfnb"] + ["ppro"] * (name == "20000x100")) for name in DATA]
    print_table(HEADER, rows)


def heavy():
    print_table(HEADER, [against_fastest(f"1000000x10-{kind}", ["pfnb"]) for kind in KINDS])


def level():
    """The median alone, and a far level of a heavy tail."""
    rows = []
    for name in DATA:
        small = ["br", "pyqreg2"] * (name == DATA[0]) + ["fn"] * (name in (DATA[0], "20000x100"))
        small += ["pfnb"] * (name != DATA[-1])  # which can crash there with one level
        rows.append(against_fastest(name, ["pfn", *small], [0.5]))
    name = f"{DATA[-1]}-t3"
    rows.append([f"{name} at 0.99", *against_fastest(name, ["pfn"], [0.99])[1:]])
    print_table(HEADER, rows)


def fixed_effects():
    print_table(HEADER, [against_fastest("5000x20-panel2000", ["sfn"], [0.5])])


def peers():
    """The solvers that `process` leaves out."""
    results, rows = compare(DATA[0], PEERS, LEVELS), []
    for solver, r in results.items():
        if isinstance(r, str):
            rows.append([solver, r, "", ""])
        else:
            ratio = r["seconds"] / results["skrq"]["seconds"]
            rows.append([solver, f"{r['seconds']:.3g}", f"{ratio:.1f}", f"{r['excess']:.0e}"])
    print_table(["solver", "seconds", "× skrq", "excess loss"], rows)


if __name__ == "__main__":
    run_parts(process, heavy, level, fixed_effects, peers)
