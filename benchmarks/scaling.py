"""Time and memory as the work grows. Each case runs in a fresh process. Needs Linux or macOS."""

import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

from common import PARAMS, fleet

import vamlab as vl


def fit(events):
    data = fleet(systems=events // 20)
    return lambda: vl.fit(vl.Model("ARAinf"), data)


def brown_proschan(repairs, p=0.3):
    data = fleet(vl.Model("BP"), {"alpha": 1, "beta": 2.5, "p_cm": p}, 1, repairs)
    return lambda: vl.efficiencies(vl.fit(vl.Model("BP"), data))


def rare_renewals(repairs):
    return brown_proschan(repairs, p=0.03)


def cycles(count):
    params = {"eta": 15000, "beta": 2, "rho_cm": 0.5}
    return lambda: vl.planning.cost_rate(
        vl.Model("ARA1"), params, pm_cost=1, cm_cost=3, threshold=7e-5, cycles=count
    )


def study(count):
    return lambda: vl.studies.estimation(
        vl.Model("ARAinf"), PARAMS, systems=5, failures=6, replicates=count, seed=1
    )


def read(rows):
    folder = tempfile.TemporaryDirectory()
    fleet(systems=rows // 20).to_frame().assign(remark="seal replaced after a leak").to_csv(
        Path(folder.name, "log.csv"), index=False
    )
    return lambda: vl.read_events(Path(folder.name, "log.csv"))


CASES = {
    fit: [40_000, 400_000, 1_000_000],
    brown_proschan: [5000],
    rare_renewals: [5000],
    cycles: [1_000_000],
    study: [2000, 20_000],
    read: [1_000_000],
}

if len(sys.argv) == 1:
    for case, sizes in CASES.items():
        for size in sizes:
            subprocess.run([sys.executable, __file__, case.__name__, str(size)], check=True)
else:
    case, size = next(it for it in CASES if it.__name__ == sys.argv[1]), int(sys.argv[2])
    case(100)()
    work, began = case(size), time.perf_counter()
    work()
    taken = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )
    tracemalloc.start()
    work()
    own = tracemalloc.get_traced_memory()[1] / 2**20
    print(
        f"{case.__name__} {size:,}: {taken:.2f} s, {own:.1f} MB allocated, {peak:.0f} MB "
        "for the process"
    )
