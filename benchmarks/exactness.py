"""Fits on columns that were computed from public tables, against HiGHS.

    python -m benchmarks.exactness [report large tuning]

Every kind of column in ``tests/computed_columns.py`` goes by every route there, on each table. The
solvers were tuned on other draws of tables than those of ``report`` and ``large``. On the large
tables HiGHS is too slow, so the duality gap decides.
"""

import importlib
import time
import warnings
import zlib
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.support.common import drawn_tables, print_table, run_parts

columns = importlib.import_module("computed_columns")
EXACT = 1e-8
INFERRED = {"plain", "weights", "dust in y", "one-hot", "Dask"}


def infer(model, case):
    """Say whether intervals at a few rows are finite, or else come with a warning."""
    asked = {"contrast": "x0"} if model.solver_ != "dense" else {"at": case.X[:3]}
    with warnings.catch_warnings(record=True, action="always") as seen:
        return bool(np.isfinite(model.conf_int(**asked)).all() or seen)


def trial(table, kind, route, n):
    rng = np.random.default_rng(zlib.crc32(f"{table.name}{kind}{route}".encode()))
    with warnings.catch_warnings(action="ignore"):
        case = columns.ROUTES[route](*columns.computed(table, kind, rng, n), rng)
    level, start = rng.choice([0.1, 0.25, 0.5, 0.9]), time.perf_counter()
    found = {"table": table.name, "kind": kind, "route": route}
    try:
        with warnings.catch_warnings(record=True, action="always") as seen:
            model = case.fit(level)
        found["seconds"], said = time.perf_counter() - start, " ".join(str(w.message) for w in seen)
        found |= {"cancel": "cancel" in said, "dust": "rounding error" in said}
        found |= {"gap": getattr(model, "dual_gap_", 0), "solver": getattr(model, "solver_", "")}
        found["excess"] = case.excess(model, level) if n <= 2000 else np.nan
        if found["solver"] and route in INFERRED and not infer(model, case):
            found["error"] = "intervals are not finite, in silence"
    except (RuntimeError, ValueError) as error:
        found["error"] = str(error)[:150]
    return found


def study(seed, count, n, routes=tuple(columns.ROUTES)):
    tables = drawn_tables.draw_tables(count, least=n, seed=seed, accept=columns.has_numbers)
    jobs = product(tables, columns.KINDS, routes)
    fits = pd.DataFrame(Parallel(n_jobs=-1)(delayed(trial)(*job, n) for job in jobs))
    fits = fits.reindex(columns=[*fits.columns.union(["error"])])
    fits["unanswered"] = fits.excess.isna() & fits.error.isna()
    fits["inexact"] = fits.excess.fillna(fits.gap) > EXACT
    is_told = fits.cancel.eq(True) | fits.dust.eq(True)
    header = ["route", "fits", "errors", "over HiGHS", "no HiGHS", "of those, gap over"]
    header += ["inexact in silence", "warns: cancelling", "warns: rounding", "slowest, s"]
    rows = [
        [
            route,
            len(part),
            part.error.notna().sum(),
            (part.excess > EXACT).sum(),
            part.unanswered.sum(),
            (part.unanswered & part.inexact).sum(),
            (part.inexact & ~is_told[part.index]).sum(),
            part.cancel.eq(True).sum(),
            part.dust.eq(True).sum(),
            f"{part.seconds.max():.1f}",
        ]
        for route, part in [*fits.groupby("route", sort=False), ("all", fits)]
    ]
    print_table(header, rows)
    print(fits.solver.value_counts().to_string(), end="\n\n")
    print(
        fits[fits.inexact | fits.error.notna()].drop(columns=["inexact", "unanswered"]).to_string()
    )


def report():
    study(2028, 10, 500)


def large():
    study(2029, 2, 20_000, ["plain", "weights", "dust in y", "penalty", "constraints", "Dask"])


def tuning():
    study(2026, 10, 500)


if __name__ == "__main__":
    run_parts(report, large, tuning)
