"""What a release promised: public signatures, flags, and some seeded results.

Run as a script with a release on the path, it prints that release's tests/reference/released.json.
"""

import contextlib
import inspect
import io
import json
import re

import numpy as np
from support import simulated, typical_params

import vamlab as vl
from vamlab import cli

MODULES = ["datasets", "degradation", "laws", "panels", "planning", "plots", "policies", "studies"]
COSTS = {"pm_cost": 1, "cm_cost": 4}
MODELS = [
    vl.Model("ARAinf", "ARA1", covariates=["x"]),
    vl.Model("ARA2", baseline="weibull3"),
    vl.Model("ARIinf", "BP"),
    vl.Model("GQR-log+ARAinf", baseline="loglinear"),
    vl.Model("QR", "AGAN"),
    vl.Model("BP", "BP"),
    vl.Model("ABAO", "BP", inspections=True),
    vl.Model("ARAinf", "BP", pm_risk="proportional"),
    vl.Model("ABAO", "BP", pm_risk="langseth-lindqvist"),
    vl.Model("ABAO", "AGAN", pm_risk="independent", separate_effects=True),
]


def signatures():
    """For each public function or class that users call: its arguments, with kind and default."""
    found = {}
    for prefix, module in {"": vl, **{f"{it}.": getattr(vl, it) for it in MODULES}}.items():
        for name in getattr(module, "__all__", ["load", "names"]):
            item = getattr(module, name)
            if callable(item) and name not in ("Events", "Fit", "DataError", "ModelError"):
                found[prefix + name] = [
                    [
                        it.name,
                        it.kind.name,
                        "required" if it.default is it.empty else repr(it.default),
                    ]
                    for it in inspect.signature(item).parameters.values()
                ]
    return found


def flags(*command):
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.suppress(SystemExit):
        cli.main([*command, "--help"])
    return sorted(set(re.findall(r"--[a-z][a-z-]*[a-z]\b(?!-)", output.getvalue())))


def results(model):
    """Numbers from the whole chain: simulation, fit, curves, intervals, forecast and plan."""
    params = typical_params(model)
    pm = 1.3 if model.pm and not model.pm_risk else None
    events = simulated(model, 1, params, systems=6, failures=10, pm=pm)
    true, fit = vl.fit(model, events, fixed=params), vl.fit(model, events)
    laws = {"covariates": {"x": vl.laws.Constant()}} if model.covariates else {}
    found = {
        "times": events.to_frame().time[::9],
        "loglik": [true.loglik, fit.loglik],
        "intensity": vl.intensity(true, [0.7, 2.1], system=2),
        "residuals": vl.residuals(true).residual[::9],
        "efficiencies": vl.efficiencies(true).probability[::9],
        "forecast": vl.forecast(true, 1, pm=pm, replicates=200, seed=1).systems.expected,
        "cost": vl.planning.cost_rate(
            model, params, period=0.8, life=4, cycles=500, **laws, **COSTS
        ),
        "rough: estimates": fit.params,
        "rough: wald": vl.confint(fit, method="wald", parameters=["alpha", "beta"]).upper,
        "rough: profile": vl.confint(fit, parameters="beta").lower,
    }
    return {name: np.asarray(values, float).tolist() for name, values in found.items()}


if __name__ == "__main__":
    record = {
        "signatures": signatures(),
        "flags": {command: flags(*command.split()) for command in ("", "fit", "notebooks")},
        "results": {str(model): results(model) for model in MODELS},
    }
    parts = (
        f'"{part}": {{\n' + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in rows.items())
        for part, rows in record.items()
    )
    print("{" + "\n},\n".join(parts) + "\n}}")
