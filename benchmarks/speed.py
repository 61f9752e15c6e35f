"""vamlab against surpyval, in one run, with compiled code warm."""

import numpy as np
from common import PARAMS, fleet, in_turns, seconds, surpyval_fit

import vamlab as vl

for effect in ("ARAinf", "ARA1", "ARIinf", "QR"):
    model = vl.Model(effect)
    events = fleet(
        model, {"alpha": 0.1, "beta": 2.5, "ratio_cm": 0.9} if effect == "QR" else PARAMS
    )
    theirs = surpyval_fit(effect, events)
    slow, fast = in_turns(theirs, lambda m=model, e=events: vl.fit(m, e).params)
    gain = vl.fit(model, events).loglik - theirs().log_likelihood
    print(
        f"fit {effect}: surpyval {slow * 1e3:.0f} ms, vamlab {fast * 1e3:.2f} ms, "
        f"{slow / fast:.0f} times faster; log-likelihood {gain:+.1e}"
    )

model, events = vl.Model("ARAinf"), fleet()
fit, small = vl.fit(model, events), vl.fit(model, fleet(systems=5, failures=6))
grid = {"beta": np.linspace(1, 4, 100), "rho_cm": np.linspace(0, 1, 100)}
thesis = vl.Model("ARA1"), {"eta": 15000, "beta": 2, "rho_cm": 0.5}
seals = vl.degradation.simulated_seals()


def study():
    return vl.studies.estimation(model, PARAMS, systems=50, failures=20, replicates=1000, seed=1)


TASKS = [
    ("fit with its notes", lambda: vl.fit(model, events).notes, 1, 51),
    ("100 x 100 profile", lambda: vl.profile(fit, **grid), 1, 15),
    ("one replicate of a study, all cores", study, 1000, 3),
    ("999-replicate LR test, 5 x 6", lambda: vl.goodness_of_fit(small, seed=1), 1, 3),
    (
        "999-replicate AD test, 5 x 6",
        lambda: vl.goodness_of_fit(small, statistic="AD", seed=1),
        1,
        3,
    ),
    ("best threshold", lambda: vl.planning.threshold(*thesis, pm_cost=1, cm_cost=3), 1, 5),
    ("4,096 degradation sub-models", lambda: vl.degradation.select(seals), 1, 3),
]
for name, work, share, repeats in TASKS:
    unit, taken = seconds(surpyval_fit("ARAinf", events), 5), seconds(work, repeats) / share
    print(
        f"{name}: {taken * 1e3:.2f} ms = {taken / unit:.3g} surpyval fits "
        f"({unit / taken:.3g} times faster)"
    )

plan = vl.planning.threshold(*thesis, pm_cost=1, cm_cost=3)
print(f"the threshold's cost has a standard error of {plan.standard_error / plan.cost_rate:.3%}")
