"""The saving promised for a fleet of unlike pumps, and the coverage of forecasts.

The pumps are read from ../shared/data, or from the folder given as an argument.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import vamlab as vl

COSTS = {"pm_cost": 2500, "cm_cost": 9000}
LOGS = 300


def pumps(path):
    """Each record starts at the pump's first overhaul, where its age is known."""
    orders = pd.read_csv(path)
    orders = orders[~orders["System Status"].str.contains("DLFL")]
    rows = pd.DataFrame(
        {
            "system": orders.Equipment,
            "date": pd.to_datetime(orders["Basic Start Date"], dayfirst=True),
            "type": orders["Order Type"].map({"PM01": "CM", "PM02": "PM"}),
            "slurry": 1.0 * (orders["Object Type"] == "SLURRY"),
            "dosing": 1.0 * (orders["Object Type"] == "DOSING"),
            "bad": 1.0 * orders.Equipment.isin(["P-103", "P-305"]),
        }
    ).dropna()
    ends = rows.drop_duplicates("system").assign(date=pd.Timestamp("2025-01-01"), type="END")
    rows = pd.concat([rows, ends])
    new = rows[rows.type == "PM"].groupby("system").date.min()
    rows["time"] = (rows.pop("date") - rows.system.map(new)).dt.days
    # A failure on the day of an overhaul is taken to come before it.
    rows["time"] -= 0.5 * (rows.type == "CM")
    return rows[rows.time > 0]


def savings(rows):
    names = ["slurry", "dosing", "bad"]
    fit = vl.fit(vl.Model(pm="AGAN", covariates=names), vl.read_events(rows))
    table = vl.planning.policies(fit, current=182, **COSTS)
    beta, gammas = fit.params.beta, fit.params[[f"gamma_{it}" for it in names]].to_numpy()
    alphas = fit.params.alpha * np.exp(rows.groupby("system")[names].first() @ gammas)
    periods = (COSTS["pm_cost"] / (COSTS["cm_cost"] * alphas * (beta - 1))) ** (1 / beta)
    least = np.mean(COSTS["pm_cost"] * beta / (beta - 1) / periods)
    print(table[["level", "cost_rate", "saving"]].to_string())
    print(f"Each pump at its own best period, the least possible cost rate: {least:.2f}")


def coverage(systems, failures):
    """A power law with so many failures in all, forecast for half as long again."""
    model, params = vl.Model(), {"alpha": failures / systems, "beta": 2}
    random, hits = np.random.default_rng(1), {False: [], True: []}
    for seed in range(LOGS):
        fit = vl.fit(model, vl.simulate(model, params, systems=systems, until=1, seed=seed))
        future = random.poisson(failures * (1.5**2 - 1))
        for uncertainty in (False, True)[: 1 + (seed < LOGS // 3)]:
            found = vl.forecast(fit, 0.5, uncertainty=uncertainty, replicates=1000, seed=seed).fleet
            hits[uncertainty].append(found.lower <= future <= found.upper)
    for uncertainty, covered in hits.items():
        print(f"{uncertainty=}: the 95% interval covers {np.mean(covered):.0%} of {len(covered)}")


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[2] / "shared" / "data"
    if (path := folder / "simulated_pump_orders.csv").exists():
        savings(pumps(path))
    coverage(systems=5, failures=40)
