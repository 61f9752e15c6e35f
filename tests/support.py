"""Shared by the tests: paths, small tables, and a plain likelihood to compare the engine with."""

import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vamlab as vl

ROOT = Path(__file__).parents[1]
PUBLIC = ROOT.parent / "shared" / "data" / "public"
U2_MODEL = vl.Model(cm="ABAO", pm="BP")
U2_LOGLIK = -71.30916


def reference(name):
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


def is_blank(plot):
    columns = [it for layer in plot.layers.values() for it in layer.columns.values()]
    return not any(np.isfinite(it).any() for it in columns if not isinstance(it, list))


def public_file(name):
    if not PUBLIC.is_dir():
        pytest.skip("the public data sets are not beside the checkout")
    return PUBLIC / name


def history(failures, pms=(), start=None, end=None, system="A"):
    rows = [(time, "CM") for time in failures] + [(time, "PM") for time in pms]
    rows += [(time, mark) for time, mark in ((start, "START"), (end, "END")) if time is not None]
    return vl.read_events(pd.DataFrame(rows, columns=["time", "type"]).assign(system=system))


# A row for each baseline: typical values, and its cumulative hazard written apart from the package.
BASELINES = {
    "weibull": ({"alpha": 0.5, "beta": 2.3}, lambda t: 0.5 * t**2.3),
    "loglinear": ({"alpha": 0.5, "beta": 0.7}, lambda t: 0.5 * np.expm1(0.7 * t) / 0.7),
    "weibull3": (
        {"alpha": 0.5, "beta": 2.3, "shift": 0.4},
        lambda t: 0.5 * ((t + 0.4) ** 2.3 - 0.4**2.3),
    ),
    "lognormal": ({"eta": 1.2, "sigma": 0.4}, lambda t: -stats.lognorm.logsf(t, 0.4, scale=1.2)),
    "bathtub": (
        {"eta": 1.5, "beta": 5, "eta_early": 0.5, "beta_early": 0.5},
        lambda t: (2 * t) ** 0.5 + (t / 1.5) ** 5,
    ),
}


def typical_params(model, **changes):
    usual = {"alpha": 0.5, "beta": 2.3, "rho": 0.55, "ratio": 0.93, "p": 0.4}
    usual |= {"gamma": 0.6, "q": 0.4, "p0": 0.4, "frailty": 0.5}
    own = BASELINES[model.baseline][0]
    return {it: own.get(it) or usual[it.split("_")[0]] for it in model.parameters} | changes


def enumerate_outcomes(frame, params):
    """Weibull likelihood of one system and each BP maintenance's posterior, from every outcome.

    A type with no `p_` parameter multiplies the age by 1 - rho, rho being 0 if it is not given.
    """
    alpha, beta = params["alpha"], params["beta"]
    rows = list(zip(frame["time"], frame["type"]))
    start = next((time for time, kind in rows if kind == "START"), 0)
    hidden = [index for index, (_, kind) in enumerate(rows) if f"p_{kind.lower()}" in params]
    total, renewed = 0.0, np.zeros(len(hidden))
    for outcome in itertools.product([0, 1], repeat=len(hidden)):
        renews, weight, age, previous = dict(zip(hidden, outcome)), 1.0, 0.0, 0.0
        for index, (time, kind) in enumerate(rows):
            before, age, previous = age, age + time - previous, time
            if time > start:
                weight *= np.exp(-alpha * (age**beta - before**beta))
            if kind == "CM":
                weight *= alpha * beta * age ** (beta - 1)
            if index in renews:
                p = params[f"p_{kind.lower()}"]
                weight *= p if renews[index] else 1 - p
                age *= 1 - renews[index]
            else:
                age *= 1 - params.get(f"rho_{kind.lower()}", 0)
        total += weight
        renewed += weight * np.array(outcome)
    return np.log(total), renewed / total


CM_EFFECTS = ["ABAO", "AGAN", "AGAP", "QAGAN", "ARA1", "ARA3", "ARAinf", "ARI1", "ARI2", "ARIinf"]
CM_EFFECTS += ["QR", "GQR-sqrt", "GQR-log", "GQR-log+ARAinf", "QR+ARA2", "BP"]
MODELS = [vl.Model(cm) for cm in CM_EFFECTS] + [
    vl.Model("ABAO", "BP"),
    vl.Model("BP", "BP"),
    vl.Model("ARA1", "BP"),
    vl.Model("ARA2", "ARAinf"),
    vl.Model("QR", "AGAN"),
    vl.Model("ARIinf", "BP"),
    vl.Model("ARI1", "ARIinf"),
    vl.Model("ARAinf", baseline="loglinear"),
    vl.Model("ARI1", baseline="loglinear"),
    vl.Model("BP", baseline="loglinear"),
    vl.Model("ARAinf", baseline="weibull3"),
    vl.Model("ARAinf", covariates=["x"]),
    vl.Model("ARIinf", covariates=["x"]),
    vl.Model("ABAO", "BP", covariates=["x"]),
]


def simulated(model, seed, params=None, **options):
    options = {"systems": 4, "failures": 8, "pm": 1.3 if model.pm else None} | options
    return vl.simulate(model, params or typical_params(model), seed=seed, **options)
