"""Posteriors: calibration, the cost of their advice, forecasts' coverage, and speed.

Name the parts to run, or none for all: ranks, advice, speed.
"""

import sys
from contextlib import suppress

import numpy as np
import pandas as pd
from common import fleet, in_turns, surpyval_fit
from scipy import stats

import vamlab as vl

BP, ARA = vl.Model(pm="BP"), vl.Model("ARAinf")
START, END, PERIOD, LIFE, HORIZON = 7670, 13_879, 1460, 14_000, 3000
COSTS = {"pm_cost": 1, "cm_cost": 3, "life": LIFE}
LOGS, BINS = 200, 10


def like_u2(params, seed):
    """One system's record, and its number of failures over the horizon that follows."""
    rows = vl.simulate(BP, params, until=END + HORIZON, pm=PERIOD, seed=seed).to_frame()
    failed = rows.type == "CM"
    kept = rows[(rows.time <= END) & ~(failed & (rows.time < START))]
    marks = pd.DataFrame({"system": rows.system[0], "time": [START, END], "type": ["START", "END"]})
    return vl.read_events(pd.concat([kept, marks])), (failed & (rows.time > END)).sum()


def ranks():
    """Truths are drawn from the prior, so their ranks among the draws are uniform."""
    usual = {"eta": stats.lognorm(0.3), "beta": stats.uniform(0.7, 2.3)}
    frail = vl.Model("ARAinf", frailty="gamma")
    cases = {
        "ARAinf, 3 systems": (
            ARA,
            usual | {"rho_cm": stats.uniform()},
            lambda truth, seed: vl.simulate(ARA, truth, systems=3, until=3, seed=seed),
        ),
        "BP with START": (
            BP,
            usual | {"eta": stats.lognorm(0.3, scale=1500), "p_pm": stats.uniform()},
            lambda truth, seed: like_u2(truth, seed)[0],
        ),
        "frailty, 10 systems": (
            frail,
            usual | {"rho_cm": stats.uniform(), "frailty": stats.expon(scale=0.5)},
            lambda truth, seed: vl.simulate(frail, truth, systems=10, until=2.5, seed=seed),
        ),
    }
    for title, (model, priors, simulate) in cases.items():
        random, found = np.random.default_rng(1), []
        for seed in range(LOGS):
            truth = {name: law.rvs(random_state=random) for name, law in priors.items()}
            post = vl.posterior(model, simulate(truth, seed), priors=priors, draws=499, seed=seed)
            found.append((post.draws[list(truth)] < pd.Series(truth)).sum() * BINS // 500)
        tests = pd.DataFrame(found).apply(
            lambda it: stats.chisquare(np.bincount(it, minlength=BINS)).pvalue
        )
        print(f"{title}: p-values of uniform ranks {tests.round(2).to_dict()}", flush=True)


def judged(subject, forecaster, truth, failures):
    """The true cost of the advice; whether the forecast covers, and its share of the outcome."""
    period = min(vl.planning.periodic(subject, **COSTS).period, LIFE)
    cost = vl.planning.cost_rate(BP, truth, period=period, **COSTS).cost_rate
    ahead = vl.forecast(forecaster, HORIZON, pm=PERIOD, replicates=2000, seed=1)
    # Counts are whole, so an interval holds over 95%. Breaking ties at random removes that excess.
    below, through = (ahead.totals < failures).mean(), (ahead.totals <= failures).mean()
    inside = np.ptp(np.clip([below, through], 0.025, 0.975)) / max(through - below, 1e-12)
    return cost, ahead.fleet.lower <= failures <= ahead.fleet.upper, inside


def advice():
    wearing = {"eta": 1200, "beta": 1.8, "p_pm": 0.6}
    truths = {"wear": wearing, "no wear": wearing | {"beta": 1}}
    truths["useless PM"] = {"eta": 3200, "beta": 1.8, "p_pm": 0}  # about as many failures
    for title, truth in truths.items():
        best, rows = (
            vl.planning.periodic(BP, truth, **COSTS).cost_rate,
            {"plain": [], "posterior": []},
        )
        for seed in range(LOGS if truth is wearing else LOGS // 2):
            events, failures = like_u2(truth, seed)
            both = [vl.posterior(BP, events, draws=it, seed=seed) for it in (600, 50)]
            rows["posterior"].append(judged(*both, truth, failures))
            with suppress(vl.DataError, vl.ModelError):  # no failure, or a forecast that explodes
                rows["plain"].append(judged(*[vl.fit(BP, events)] * 2, truth, failures))
        for name, found in rows.items():
            cost, covered, exactly = np.array(found, float).T
            print(
                f"{title}, {name}, {len(cost)} logs: {(cost > 2 * best).mean():.1%} cost over "
                f"twice the optimum, median {np.median(cost) / best:.2f} times; forecasts cover "
                f"{covered.mean():.1%}, or {exactly.mean():.1%} with ties broken",
                flush=True,
            )


def speed():
    yardstick = surpyval_fit("ARAinf", fleet())
    for title, model, events in (("U2", BP, vl.datasets.load("edf_u2")), ("50 x 20", ARA, fleet())):

        def work(model=model, events=events):
            return vl.posterior(model, events, draws=1000, seed=1)

        unit, taken = in_turns(yardstick, work, 5)
        print(
            f"{title}: {work().effective_size:,.0f} effective draws in {taken * 1e3:.0f} ms = "
            f"{taken / unit:.2f} surpyval fits",
            flush=True,
        )


for part in sys.argv[1:] or ["ranks", "advice", "speed"]:
    {"ranks": ranks, "advice": advice, "speed": speed}[part]()
