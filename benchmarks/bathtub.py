"""Early failures and wear together: the advice from a Weibull, a bathtub, and compare's winner."""

import numpy as np

import vamlab as vl

TRUTH = {"eta": 1.5, "beta": 5, "eta_early": 0.5, "beta_early": 0.5}
BATHTUB, COSTS, LOGS = vl.Model(baseline="bathtub"), {"pm_cost": 1, "cm_cost": 3}, 100

least = vl.planning.periodic(BATHTUB, TRUTH, **COSTS).cost_rate
periods, found = {"weibull": [], "bathtub": [], "winner": []}, 0
for seed in range(LOGS):
    events = vl.simulate(BATHTUB, TRUTH, systems=30, until=1.7, seed=seed)
    winner = vl.compare(events).model[0]
    found += winner.baseline == "bathtub"
    for name, model in zip(periods, (vl.Model(), BATHTUB, winner)):
        plan = vl.planning.periodic(vl.fit(model, events), precision=0.02, **COSTS)
        periods[name].append(plan.period)

print(f"compare's winner has the bathtub baseline on {found / LOGS:.0%} of {LOGS} logs")
for name, advised in periods.items():
    finite = [it for it in advised if np.isfinite(it)]
    costs = [vl.planning.cost_rate(BATHTUB, TRUTH, period=it, **COSTS).cost_rate for it in finite]
    print(
        f"{name}: no PM advised on {1 - len(finite) / LOGS:.0%}; "
        f"otherwise the median cost is {np.median(costs) / least:.2f} times the least"
    )
