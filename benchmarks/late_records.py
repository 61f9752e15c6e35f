"""Records that begin in mid-life: recovery, the lattice's error, speed, and EDF's repairs.

Name the parts to run, or none for all.
"""

import sys

import numpy as np
import pandas as pd
from common import PARAMS, fleet, in_turns, surpyval_fit

import vamlab as vl
from vamlab.engine.engine import Engine
from vamlab.estimation.intervals import profile_interval

MODEL, TRUTH = vl.Model("ARAinf"), {"eta": 1, "beta": 2.5, "rho_cm": 0.5}


def recovery(logs=1000):
    """20 systems recorded from age 5 to 8, with eta 1. A tenth of the logs get a posterior."""
    rows = []
    for seed in range(logs):
        log = vl.simulate(MODEL, TRUTH, systems=20, start=5, until=8, seed=seed)
        for way, events in {"as it is": log, "new_at_start": log.new_at_start()}.items():
            fit = vl.fit(MODEL, events)
            covered = any(low <= 2.5 <= high for low, high in profile_interval(fit, "beta").pieces)
            rows.append({"way": way, **fit.params, "covered": covered})
        if seed >= logs // 10:
            continue
        table = vl.posterior(MODEL, log, draws=300, seed=1).table()
        covered = table.lower.beta <= 2.5 <= table.upper.beta
        rows.append({"way": "posterior", **table["median"], "covered": covered})
    how = {"beta": "median", "rho_cm": "median", "covered": "mean"}
    print(pd.DataFrame(rows).groupby("way").agg(how).round(3))
    large = vl.simulate(MODEL, TRUTH, systems=1000, start=5, until=8, seed=0)
    print("1,000 systems:", vl.fit(MODEL, large).params.round(2).to_dict())


def late_fleet(starts):
    """50 systems with 20 recorded failures each."""
    logs = [
        vl.simulate(MODEL, PARAMS, failures=20, start=at, seed=n) for n, at in enumerate(starts)
    ]
    return vl.read_events(pd.concat(it.to_frame().assign(system=n) for n, it in enumerate(logs)))


def fleets():
    eta = PARAMS["alpha"] ** (-1 / PARAMS["beta"])
    yield "one START", late_fleet(np.full(50, 5 * eta))
    yield "50 STARTs", late_fleet(np.linspace(2, 8, 50) * eta)


def error():
    """At the estimates, against steps four times as short."""
    fits = {name: vl.fit(MODEL, events) for name, events in fleets()}
    for name in ("edf_u1", "edf_u2"):
        for cm in ("AGAN", "BP", "ARAinf"):
            fits[f"{name}, {cm}"] = vl.fit(vl.Model(cm, "BP"), vl.datasets.load(name))
    for name, fit in fits.items():
        finer = Engine(fit.layout, fit.engine().timeline, 4).value(fit.theta)
        print(f"{name}: {fit.loglik:.3f}, error {(fit.loglik - finer) * 16 / 15:.4f}")


def speed():
    yardstick = surpyval_fit("ARAinf", fleet())
    for name, events in fleets():
        ours, theirs = in_turns(lambda it=events: vl.fit(MODEL, it), yardstick)
        print(f"{name}: {ours:.3f} s, {ours / theirs:.2f} surpyval fits of complete records")


def edf(replicates=16):
    """Test minimal repair against repairs that act, all with BP PM."""
    for name in ("edf_u2", "edf_u1"):
        fit = vl.fit(vl.Model(pm="BP"), vl.datasets.load(name))
        test = vl.goodness_of_fit(fit, rivals=["ARAinf", "BP"], replicates=replicates, seed=1)
        print(f"{name}: LR {test.value:.2f}, p {test.pvalue:.3f}, {test.failed} failed", flush=True)


if __name__ == "__main__":
    for part in (recovery, error, speed, edf):
        if part.__name__ in sys.argv or not sys.argv[1:]:
            part()
