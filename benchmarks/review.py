"""`vl.review` on plants that break its models, and its speed.

    python benchmarks/review.py [advice [PLANTS]] [speed]

Regret is the true cost of the advice over the least possible. The rivals are today's period, and
Barlow and Hunter's rule on a power law fitted to the time since the last PM.
"""

import sys
import time
from typing import NamedTuple

import numba
import numpy as np
import pandas as pd
from common import fleet, surpyval_fit
from scipy import optimize

import vamlab as vl

RECORD, LIFE, STEP = 1825, 5475, 3
FIRST_DAY = pd.Timestamp("2020-01-01")
FAULTS = ("sigmoid", "two modes", "PM harms", "seasons", "repeat visits", "PM fades")


class Truth(NamedTuple):
    """Every class has one of the faults. Wear is a Weibull, unless the fault says otherwise."""

    fault: int
    eta: float
    beta: float
    repair: float  # the share of the time since the last failure that a repair takes off


@numba.njit
def live(truth, multiplier, period, jitter, span, seed, out):
    """Return the expected failures, and how many rows of `out` were filled: day, and 1 for a PM."""
    np.random.seed(seed)
    age = since_pm = since_failure = expected = 0.0
    due, rows, fault = period, 0, truth.fault
    for day in range(0, span, STEP):
        middle = (age + STEP / 2) / truth.eta
        rate = truth.beta * middle ** (truth.beta - 1) / truth.eta
        if fault == 0:  # log-logistic: wear levels off, then falls
            rate *= 2 / (1 + middle**truth.beta)
        elif fault == 1:  # a second mode, which no PM reaches
            rate += (0.2 + 0.5 * day / LIFE) / truth.eta
        elif fault == 2 and since_pm < 21 < day:
            rate += 0.12 / 21
        elif fault == 3:
            rate *= 1 + 0.8 * np.sin(2 * np.pi * day / 365)
        elif fault == 4 and since_failure < 12 < day:
            rate += 0.25 / 12 / multiplier
        mean = min(multiplier * rate * STEP, 1.0)
        expected += mean
        age, since_pm, since_failure = age + STEP, since_pm + STEP, since_failure + STEP
        if np.random.random() < mean:
            out[rows, 0], out[rows, 1] = day + np.random.randint(STEP), 0
            age, since_failure, rows = age - truth.repair * min(since_failure, age), 0.0, rows + 1
        if day + STEP >= due:
            out[rows, 0], out[rows, 1] = day + STEP, 1
            age, since_pm, rows = 0.04 * day * (fault == 5), 0.0, rows + 1
            due += period * (1 + jitter * np.random.uniform(-1, 1))
    return expected, rows


def true_cost(truth, multipliers, period, ratio):
    period, out = float(np.clip(period, 6, LIFE + STEP)), np.empty((10_000, 2))
    failures = [
        live(truth, z, period, 0.0, LIFE, 100 * index + run, out)[0]
        for index, z in enumerate(multipliers)
        for run in range(8)
    ]
    return ratio * sum(failures) / 8 + len(multipliers) * max(LIFE / period - 1, 0)


def draw_class(random):
    """Its truth, its systems' log-normal multipliers, today's period and its log."""
    eta = 250 * 5 ** random.random()
    beta = 1.0 if random.random() < 0.3 else random.uniform(1.4, 4)
    truth = Truth(int(random.integers(len(FAULTS))), eta, beta, random.choice([0, 0.4, 0.8]))
    multipliers = random.lognormal(0, random.choice([0, 0.6]), random.integers(5, 20))
    period, out, rows = eta * 0.2 * 6 ** random.random(), np.empty((10_000, 2)), []
    for index, z in enumerate(multipliers):
        before = int(random.integers(300, 3000))
        count = live(truth, z, period, 0.2, before + RECORD, random.integers(2**31), out)[1]
        rows += [(index, day - before, pm) for day, pm in out[:count] if 0 <= day - before < RECORD]
    return truth, multipliers, period, pd.DataFrame(rows, columns=["system", "day", "pm"])


def barlow_hunter(log, today, ratio):
    ages, cycles = [], []
    for _, own in log.groupby("system"):
        pms = own.day[own.pm == 1].to_numpy()
        cycles += [*np.diff(pms, append=RECORD)]
        ages += [it - pms[pms < it][-1] for it in own.day[own.pm == 0] if (pms < it).any()]
    if len(ages) < 3:
        return today
    cycles, count = np.array(cycles) + 0.5, len(ages)

    def loss(beta):
        return count * np.log((cycles**beta).sum() / beta) - beta * np.log(ages).sum()

    beta = optimize.minimize_scalar(loss, bounds=(0.3, 8)).x
    if beta <= 1:
        return np.inf
    return ((cycles**beta).sum() / (count * ratio * (beta - 1))) ** (1 / beta)


def regrets(seed):
    random = np.random.default_rng(seed)
    ratio, costs = random.choice([3.0, 6.0, 12.0]), []
    for _ in range(random.integers(1, 4)):
        truth, multipliers, today, log = draw_class(random)
        orders = log[["system"]].assign(
            date=FIRST_DAY + pd.to_timedelta(log.day, "D"), type=log.pm.map({0: "CM", 1: "PM"})
        )
        events = vl.read_events(
            orders,
            register=pd.DataFrame({"system": range(len(multipliers))}),
            origin="unknown",
            start=FIRST_DAY,
            end=FIRST_DAY + pd.Timedelta(days=RECORD),
        )
        advised = today
        if events.n_failures:
            advised = vl.review(events, pm_cost=1, cm_cost=ratio, life=LIFE).groups.period.iloc[0]
        periods = [
            advised,
            barlow_hunter(log, today, ratio),
            today,
            *np.geomspace(20, 2 * LIFE, 24),
        ]
        own = [true_cost(truth, multipliers, it, ratio) for it in periods]
        costs.append([*own[:3], min(own)])
    total = np.sum(costs, axis=0)
    return total[:3] / total[3]


def advice(plants):
    rows = []
    for seed in range(plants):
        rows.append(regrets(seed))
        print(seed, rows[-1].round(2), file=sys.stderr, flush=True)
    table = pd.DataFrame(rows, columns=["review", "Barlow and Hunter", "today's period"])
    summary = {
        "median": table.median(),
        "90%": table.quantile(0.9),
        "over 1.5": (table > 1.5).mean(),
    }
    print(pd.DataFrame(summary).round(2))


def cpu(work):
    began = time.process_time()
    work()
    return time.process_time() - began


def speed():
    plant, yardstick = vl.datasets.load("simulated_plant"), surpyval_fit("ARAinf", fleet())
    vl.review(plant, by="class"), yardstick()
    ratio = cpu(lambda: vl.review(plant, by="class")) / np.median(
        [cpu(yardstick) for _ in range(5)]
    )
    print(f"the bundled plant: {ratio:.0f} surpyval fits")
    model, params = vl.Model("ARAinf", "BP"), {"eta": 1, "beta": 2.5, "rho_cm": 0.3, "p_pm": 0.8}
    logs = [vl.simulate(model, params, systems=it, until=6, pm=1, seed=1) for it in (10, 100)]
    few, many = (cpu(lambda it=it: vl.review(it)) for it in logs)
    print(f"ten times the systems: {many / few:.1f} times as long")


if __name__ == "__main__":
    asked = sys.argv[1:] or ["advice", "speed"]
    if "speed" in asked:
        speed()
    if "advice" in asked:
        advice(next((int(it) for it in asked if it.isdigit()), 60))
