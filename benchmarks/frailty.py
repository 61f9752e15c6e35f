"""Fleets whose systems differ: estimates, advice, forecasts, the note, classes, and speed.

Give the names of some parts to run those alone: advice, note, classes, speed.
"""

import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
from common import fleet, in_turns

import vamlab as vl
from vamlab.progress import watch

TRUTH = vl.Model(pm="ARAinf", frailty="gamma")
PARAMS = {"eta": 1, "beta": 2, "rho_pm": 0.7}
DESIGN = {"systems": 25, "until": 5.5, "pm": 1}
ALIKE = vl.Model("ARAinf", "ARAinf")
LOGS = 100


def unlike(variance, seed, **changes):
    return vl.simulate(TRUTH, PARAMS | {"frailty": variance}, seed=seed, **DESIGN | changes)


def is_noted(model, events):
    return any(it.code == "systems_differ" for it in vl.fit(model, events).notes)


def judged(model, variance, seed):
    """A log is simulated for 2 units longer than it is fitted, which gives the true future."""
    frame = unlike(variance, seed, until=7.5).to_frame()
    ends = pd.DataFrame({"system": frame.system.unique(), "time": 5.5, "type": "END"})
    fit = vl.fit(model, vl.read_events(pd.concat([frame[frame.time < 5.5], ends])))
    worst = fit.events.summary().failures.nlargest(3).index
    future = frame.query("time > 5.5 and type == 'CM'").system.value_counts()
    future = future.reindex(worst, fill_value=0)
    options = {"pm": 1, "system": list(worst), "replicates": 600, "seed": seed}
    found = vl.forecast(fit, 2, uncertainty=True, **options).systems
    plan = vl.planning.periodic(fit, pm_cost=1, cm_cost=3, life=5.5, precision=0.2)
    covered = future.between(found.lower[worst], found.upper[worst]).mean()
    return fit.params.beta, not plan.maintain, covered


def advice():
    for model, logs in ((replace(ALIKE, frailty="gamma"), LOGS), (ALIKE, LOGS // 4)):
        for variance in (1, 0.3, 0):
            beta, against, covered = np.transpose(
                [judged(model, variance, it) for it in range(logs)]
            )
            print(
                f"variance {variance}, {model}, {logs} logs: median beta {np.median(beta):.2f}, "
                f"'do not maintain' {against.mean():.1%}, worst three covered {covered.mean():.1%}",
                flush=True,
            )


def note():
    wear, poisson = {"eta": 1, "beta": 2, "rho_cm": 0.5}, {"eta": 1, "beta": 1}
    designs = {  # true effects, parameters, options of simulate, fitted effects, logs
        "main design": (("ABAO", "ARAinf"), PARAMS, DESIGN, ("ARAinf", "ARAinf"), 400),
        "main design, BP PM": (("ABAO", "ARAinf"), PARAMS, DESIGN, ("ABAO", "BP"), 100),
        "ARAinf as QR": (("ARAinf",), wear, {"systems": 25, "until": 5.5}, ("QR",), 100),
        "ARAinf as BP": (("ARAinf",), wear, {"systems": 15, "until": 4}, ("BP",), 100),
        "Poisson 100 x 0.3": (("ABAO",), poisson, {"systems": 100, "until": 0.3}, ("ABAO",), 200),
        "Poisson 20 x 1": (("ABAO",), poisson, {"systems": 20, "until": 1}, ("ARAinf",), 200),
        "Poisson 4 x 20": (("ABAO",), poisson, {"systems": 4, "until": 20}, ("ABAO",), 200),
    }
    for name, (effects, params, options, fitted, logs) in designs.items():
        truth, shares = vl.Model(*effects, frailty="gamma"), []
        for variance, count in ((0, logs), (0.3, logs // 5), (1, logs // 5)):
            given = params | {"frailty": variance}
            drawn = (vl.simulate(truth, given, seed=it, **options) for it in range(count))
            share = np.mean([is_noted(vl.Model(*fitted), it) for it in drawn if it.n_failures])
            shares.append(f"{share:.1%} of {count} at {variance}")
        print(f"{name}: noted on {', '.join(shares)}", flush=True)


def classes():
    """Two classes that are truly the same."""
    for variance, systems in ((0, 8), (0.5, 8), (0.5, 25)):
        found = []
        for seed in range(LOGS):
            events = unlike(variance, seed, systems=2 * systems)
            events = replace(events, labels={"class": ("A", "B") * systems})
            last = vl.mcf_difference(*(events.select(where={"class": it}) for it in "AB")).iloc[-1]
            tests = vl.fit_classes(TRUTH, events, by="class").tests
            found.append([*(tests.pvalue < 0.05), not last.lower <= 0 <= last.upper])
        print(
            f"variance {variance}, {systems} systems a class: % told apart by all parameters, all "
            f"but the scale, and the band: {100 * np.mean(found, axis=0)}",
            flush=True,
        )


def speed():
    def fitting(model, events):
        return lambda: vl.fit(model, events)

    for effect, own in (("ARAinf", {"rho_cm": 0.5}), ("BP", {"p_cm": 0.5})):
        model = vl.Model(effect, frailty="gamma")
        for variance in (0, 0.3, 1):
            params = {"alpha": 0.1, "beta": 2.5, "frailty": variance, **own}
            events = fleet(model, params)
            slow, quick = in_turns(fitting(model, events), fitting(vl.Model(effect), events), 3)
            print(f"{effect}, variance {variance}: {slow:.3f} s, {slow / quick:.1f} plain fits")
        sizes = (500, 5000) if effect == "ARAinf" else (50, 500)
        works = [fitting(model, fleet(model, params, systems=it)) for it in sizes]
        small, large = in_turns(*works, 1)
        peaks = []
        for work in works:
            tracemalloc.start()
            vl.multipliers(work())
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        growth = f"{large / small:.1f} times the time, {peaks[1] / peaks[0]:.1f} the memory"
        print(f"{effect}, from {sizes[0]} to {sizes[1]} systems: {growth}", flush=True)


if __name__ == "__main__":
    parts = {it.__name__: it for it in (advice, note, classes, speed)}
    with watch(lambda *_: None):
        for name in sys.argv[1:] or parts:
            parts[name]()
