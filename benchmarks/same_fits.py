"""Does this checkout reach the maxima and intervals of another? Run: same_fits.py OTHER [SEED]

Each checkout fits the same seeded sample of what the explorer's menus can combine, on real logs
and on simulated ones of the wrong model.
"""

import itertools
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

EFFECTS = ["ABAO", "AGAN", "BP", "ARAinf", "ARA1", "ARA2", "AGAP", "QAGAN", "ARIinf", "ARI1"]
EFFECTS += ["QR", "GQR-sqrt", "GQR-log", "GQR-log+ARAinf"]
TIMINGS = [{}, {}, {"pm_risk": "independent", "separate_effects": True}]
TIMINGS += [{"pm_risk": it} for it in ("independent", "proportional", "langseth-lindqvist")]
BASELINES = ["weibull", "weibull", "loglinear", "weibull3"]
DRAWS, MOST_SECONDS = 2000, 10


def cases(vl, seed):
    logs = {name: vl.datasets.load(name).new_at_start() for name in ("edf_u1", "edf_u2", "edf")}
    for index, beta in enumerate((0.7, 1, 2.5, 5)):
        params = {"eta": 1, "beta": beta, "rho_cm": 0.4, "p_pm": 0.5}
        model, size = vl.Model("ARAinf", "BP"), {"systems": 1 + index % 3, "failures": 15}
        logs[f"beta {beta}"] = vl.simulate(model, params, pm=0.9, seed=4 * seed + index, **size)
    every = list(itertools.product(logs, EFFECTS, [*EFFECTS, *["BP"] * 4], BASELINES, TIMINGS))
    for name, *choices, timing in random.Random(seed).sample(every, DRAWS):
        with suppress(vl.ModelError):
            yield name, logs[name], vl.Model(*choices, **timing)


def report(seed):
    import vamlab as vl
    from vamlab.progress import Cancelled, watch

    def give_up_when_late(*_):
        if time.process_time() > began + MOST_SECONDS:
            raise Cancelled

    for name, events, model in cases(vl, seed):
        began, row = time.process_time(), {"case": f"{name}; {model}"}
        with suppress(vl.ModelError, Cancelled), watch(give_up_when_late):
            fit = vl.fit(model, events)
            row["loglik"] = fit.loglik
            row["lower"], row["upper"], _ = vl.confint(fit, parameters="beta").loc["beta"]
        print(json.dumps(row | {"seconds": time.process_time() - began}), flush=True)


def started(checkout, seed):
    command = [sys.executable, __file__, "--report", str(seed)]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    output = tempfile.TemporaryFile()  # noqa: SIM115 - a full pipe would hold the second run up
    return subprocess.Popen(command, env=environment, stdout=output), output


if sys.argv[1] == "--report":
    report(int(sys.argv[2]))
else:
    seed = int(sys.argv[2]) if sys.argv[2:] else 1
    runs = [started(it, seed) for it in (Path(__file__).parents[1], Path(sys.argv[1]).resolve())]
    assert not any(process.wait() or output.seek(0) for process, output in runs)
    rows = [[json.loads(line) for line in output] for _, output in runs]
    ours, theirs = (pd.DataFrame(it).drop_duplicates("case").set_index("case") for it in rows)
    gain = ours.loglik.fillna(-1e9) - theirs.loglik
    same = gain.abs() < 0.01
    slack = 0.01 * theirs[["lower", "upper"]].abs().replace(np.inf, 0)
    narrower = (ours.lower > theirs.lower + slack.lower) | (ours.upper < theirs.upper - slack.upper)
    faults = {
        "lower maximum": gain <= -0.01,
        "narrower interval": same & narrower,
        "slower": ours.seconds > 3 * theirs.seconds + 1,
    }
    both = ours.join(theirs.add_suffix(" before"))
    for fault, rows in faults.items():
        print(f"{fault}: {rows.sum()} of {len(rows)}")
        print(both[rows].round(3).to_string() if rows.any() else "", flush=True)
    print(f"given up: {[int((it.seconds > MOST_SECONDS).sum()) for it in (ours, theirs)]}")
    print(f"higher maximum: {(gain >= 0.01).sum()}")
    print(f"{ours.seconds.sum():.0f} s against {theirs.seconds.sum():.0f} s")
