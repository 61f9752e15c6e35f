"""Does SciPy, from many random starts, beat `fit` with the bathtub and lognormal baselines?"""

import itertools
import sys
import time

import numpy as np
from scipy import optimize

import vamlab as vl
from vamlab.engine.climb import AFRESH, height

TRUTHS = [
    ("bathtub", {"eta": 1.5, "beta": 5, "eta_early": 0.5, "beta_early": 0.5}),
    ("weibull", {"alpha": 1, "beta": 2.5}),
    ("weibull", {"alpha": 2, "beta": 1}),
]
EFFECTS = [
    (("ABAO", None), {}, {"until": 2}),
    (("ARAinf", None), {"rho_cm": 0.4}, {"until": 4}),
    (("ABAO", "BP"), {"p_pm": 0.7}, {"until": 5, "pm": 1.2}),
]
SYSTEMS, STARTS = (3, 12), 12


def logs(seeds):
    cases = itertools.product(seeds, SYSTEMS, TRUTHS, EFFECTS)
    for index, (seed, systems, (baseline, wear), (effects, params, design)) in enumerate(cases):
        truth, key = vl.Model(*effects, baseline), 1000 * seed + index
        yield effects, vl.simulate(truth, wear | params, systems=systems, seed=key, **design)


def best_of_many_starts(fit, random):
    search = fit.refitter([]).search
    search.bound_scales()
    axes, theta = search.grid.table, fit.theta.copy()
    box = np.column_stack([axes["low"], axes["high"]])

    def descent(z):
        return min(-height(search.engine.problem, axes, theta, z, AFRESH), 1e9)

    starts = random.uniform(*box.clip(-3, 3).T, (STARTS, len(box)))
    return -min(optimize.minimize(descent, z, bounds=box).fun for z in starts)


if __name__ == "__main__":
    seeds = [int(it) for it in sys.argv[1:]] or [1, 2]
    for baseline in ("bathtub", "lognormal"):
        gaps, seconds = [], []
        for index, (effects, events) in enumerate(logs(seeds)):
            began = time.process_time()
            fit = vl.fit(vl.Model(*effects, baseline), events)
            seconds.append(time.process_time() - began)
            gaps.append(best_of_many_starts(fit, np.random.default_rng(index)) - fit.loglik)
            if gaps[-1] > 1e-3:
                print(f"log {index}, {fit.model}: SciPy is {gaps[-1]:.2g} higher", flush=True)
        print(
            f"{baseline}: SciPy was higher on {np.sum(np.array(gaps) > 1e-3)} of {len(gaps)} logs. "
            f"The median fit took {np.median(seconds) * 1e3:.0f} ms.",
            flush=True,
        )
