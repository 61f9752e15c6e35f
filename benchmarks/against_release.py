"""This checkout beside another: `python against_release.py OTHER [fits] [screens] [start]`.

Each checkout runs in a process of its own. They take turns at each case, and CPU time is counted,
so that other load on the machine cancels. A case that takes seconds is not repeated.
"""

import logging
import multiprocessing
import os
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path

TRUTH = {"alpha": 0.5, "beta": 2.3, "p_cm": 0.4, "p_pm": 0.6}
TRUTH |= {"q": 0.4, "alpha_pm": 0.5, "beta_pm": 2.8, "p0": 0.4}
RANDOM_PM = [{"pm_risk": it} for it in ("independent", "proportional", "langseth-lindqvist")]
RANDOM_PM += [{"inspections": True}]
# The slowest that menus.py finds.
SCREENS = [
    ("simulated_fleet", ("BP", "BP"), {"pm_risk": "langseth-lindqvist"}),
    (
        "simulated_fleet",
        ("BP", "BP", "weibull3"),
        {"pm_risk": "independent", "separate_effects": True},
    ),
    ("edf_u1", ("BP", "ARI1"), {}),
    ("edf_u1", ("ARIinf", "BP", "weibull3"), {}),
]
ENOUGH_SECONDS, MOST_REPEATS = 3, 5


def enter(checkout, cache):
    sys.path.insert(0, str(checkout))
    logging.disable(logging.WARNING)
    os.environ |= {"TQDM_DISABLE": "1"} | ({"NUMBA_CACHE_DIR": cache} if cache else {})


def timed(work):
    began = time.process_time()
    fit = work()
    return time.process_time() - began, fit.loglik, f"{fit.model}, {len(fit.events)} events"


def simulated(options, failures):
    import vamlab as vl

    model = vl.Model("BP", "BP", **options)
    truth, period = {it: TRUTH[it] for it in model.parameters}, 0.7 if model.inspections else None
    events = vl.simulate(model, truth, failures=failures, pm=period, seed=1)
    return events.to_frame()


def fit_random_pm(options, small, large):
    import vamlab as vl

    model, events = vl.Model("BP", "BP", **options), vl.read_events(large)
    vl.fit(model, vl.read_events(small))
    return timed(lambda: vl.fit(model, events))


def explore(events, model):
    import vamlab as vl

    explorer = vl.explore(events, model)
    explorer.wait()
    return explorer.fit


def screen(name, effects, options):
    import vamlab as vl

    events = vl.datasets.load(name).new_at_start()
    explore(vl.datasets.load("edf_u2").new_at_start(), vl.Model("ARI1", "BP"))
    if options:
        explore(vl.datasets.load("edf_u2").new_at_start(), vl.Model("ABAO", "AGAN", **options))
    model = vl.Model(*effects, covariates=events.covariates, **options)
    return timed(lambda: explore(events, model))


def first_start():
    import vamlab as vl

    return timed(lambda: explore(vl.datasets.load("edf_u2"), vl.Model("ABAO", "BP")))


def report(sides, label, work, *arguments, repeats=MOST_REPEATS):
    runs = [[], []]
    for _ in range(repeats):
        for side, done in zip(sides, runs):
            if sum(it[0] for it in done) < ENOUGH_SECONDS:
                done.append(side.submit(work, *arguments).result())
    ours, theirs = (statistics.median(it[0] for it in done) for done in runs)
    (_, loglik, about), (_, other, _) = runs[0][0], runs[1][0]
    print(
        f"{label}; {about}: {theirs:.2f} s there, {ours:.2f} s here, "
        f"{theirs / ours:.1f} times faster; log-likelihood {loglik - other:+.0e}",
        flush=True,
    )


def main(other, *parts):
    parts, context = parts or ("fits", "screens", "start"), multiprocessing.get_context("spawn")
    with ExitStack() as stack:

        def start(cold):
            for checkout in (Path(__file__).parents[1], Path(other)):
                cache = stack.enter_context(tempfile.TemporaryDirectory()) if cold else None
                pool = ProcessPoolExecutor(1, context, enter, (checkout.resolve(), cache))
                yield stack.enter_context(pool)

        sides = list(start(cold=False))
        for options in RANDOM_PM if "fits" in parts else ():
            logs = [sides[0].submit(simulated, options, count).result() for count in (8, 300)]
            report(sides, "fit", fit_random_pm, options, *logs)
        for case in SCREENS if "screens" in parts else ():
            report(sides, f"explorer on {case[0]}", screen, *case)
        if "start" in parts:
            report(list(start(cold=True)), "first start", first_start, repeats=1)


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
