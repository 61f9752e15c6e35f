"""How often wear is claimed in Poisson logs, and found where it is real.

Give the names of some designs to run those alone.
"""

import sys

import numpy as np
import pandas as pd

import vamlab as vl
from vamlab.diagnostics.wear import wear_verdict
from vamlab.progress import watch

EFFECTS = ("ABAO", "ARA1", "ARAinf", "BP", "ARIinf")
NOISE = {"eta": 1, "beta": 1}
WEAR = {"eta": 1, "beta": 2.5, "rho_cm": 0.5}
DESIGNS = {  # logs, true model, its parameters, options of simulate
    "1x40": (500, vl.Model(), NOISE, {"until": 40}),
    "4x10": (500, vl.Model(), NOISE, {"systems": 4, "until": 10}),
    "1x15": (500, vl.Model(), NOISE, {"until": 15}),
    "40x1": (500, vl.Model(), NOISE, {"systems": 40, "until": 1}),
    "10x20": (200, vl.Model(), NOISE, {"systems": 10, "until": 20}),
    "1x200": (100, vl.Model(), NOISE, {"until": 200}),
    "5x8-pm": (200, vl.Model(pm="ABAO"), NOISE, {"systems": 5, "until": 8, "pm": 1.5}),
    "1x20-pm": (200, vl.Model(pm="ABAO"), NOISE, {"until": 20, "pm": 2.5}),
    "wear-10x10": (100, vl.Model("ARAinf"), WEAR, {"systems": 10, "failures": 10}),
    "wear-4x10": (200, vl.Model("ARAinf"), WEAR, {"systems": 4, "failures": 10}),
}


def claims(events):
    """The verdict under each effect and under the winner, and whether compare trusts its winner."""
    ranking = vl.compare(events)
    models = [vl.Model(it, it if events.n_pms else None) for it in EFFECTS] + [ranking.model[0]]
    states = np.array([wear_verdict(vl.fit(model, events)).state for model in models])
    return [[*(states == "wears"), not ranking.attrs["notes"]], [*(states == "improves"), np.nan]]


for name in sys.argv[1:] or DESIGNS:
    logs, model, params, options = DESIGNS[name]
    with watch(lambda *_: None):
        found = [
            claims(vl.simulate(model, params, seed=10_000 + it, **options)) for it in range(logs)
        ]
    columns = [*EFFECTS, "winner", "no caveat"]
    table = pd.DataFrame(100 * np.mean(found, axis=0), ["wears", "improves"], columns)
    print(f"{name}, % of {logs} logs\n{table.round(1).to_string(na_rep='')}", flush=True)
