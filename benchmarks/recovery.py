"""Fits of random models to their own simulated logs, short and long, against the true parameters.

A fit below the truth's log-likelihood has missed the maximum. One far above it has found a false
one: twice the gain is about chi-square.
"""

import random
import sys
import time
from contextlib import suppress

import vamlab as vl
from vamlab.model.baselines import BASELINES
from vamlab.panels.widgets.model_menus import EFFECTS, TIMINGS

FAR_ABOVE = 20
RANGES = {
    "beta": (1.2, 4),
    "shift": (0, 1),
    "rho": (0.3, 1),
    "ratio": (0.98, 1.05),
    "p": (0.3, 1),
    "q": (0.2, 0.8),
    "p0": (0.2, 0.8),
    "gamma": (-1, 1),
    "alpha": (0.3, 1),
}


def draw(seed):
    dice = random.Random(seed)
    effects, timings = [*EFFECTS, "BP", "BP", "ABAO"], [{}] * 6 + list(TIMINGS.values())
    model = vl.Model(
        dice.choice(effects),
        dice.choice(effects),
        dice.choice(list(BASELINES)),
        dice.choice([[], ["x"]]),
        **dice.choice(timings),
    )
    truth = {name: dice.uniform(*RANGES[name.split("_")[0]]) for name in model.parameters}
    systems, failures = dice.choice([(1, 30), (3, 15), (1, 300), (10, 30), (200, 3)])
    design = {"systems": systems, "failures": failures, "pm": None if model.pm_risk else 0.8}
    harmful = {name: (-1, 1) for name in truth if name.startswith("rho") and seed % 2}
    return model, truth, vl.simulate(model, truth, seed=seed, **design), harmful


fitted = missed = false = 0
for seed in range(*map(int, sys.argv[1:] or [600])):
    drawn = None
    with suppress(vl.ModelError):  # an undefined pairing, or a process that explodes
        drawn = draw(seed)
    if drawn is None or len(drawn[2]) > 1500:
        continue
    model, truth, events, bounds = drawn
    began, fit = time.perf_counter(), vl.fit(model, events, bounds=bounds)
    gain, seconds = fit.loglik - vl.loglik(model, events, truth), time.perf_counter() - began
    fitted, missed, false = fitted + 1, missed + (gain < -1e-3), false + (gain > FAR_ABOVE)
    if not -1e-3 <= gain <= FAR_ABOVE or seconds > 60:
        print(f"seed {seed}: {model} on {events}: gain {gain:.3g} in {seconds:.0f} s", flush=True)
print(f"Of {fitted} fits, {missed} were below the truth and {false} far above it.")
