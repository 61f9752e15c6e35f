"""The yardstick of every speed claim: one surpyval fit of 50 systems with 20 failures each."""

import statistics
import time

import vamlab as vl

PARAMS = {"alpha": 0.1, "beta": 2.5, "rho_cm": 0.5}


def fleet(model=None, params=PARAMS, systems=50, failures=20):
    return vl.simulate(
        model or vl.Model("ARAinf"), params, systems=systems, failures=failures, seed=1
    )


def seconds(work, repeats=9):
    """The median time of warm calls."""
    work()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def in_turns(first, second, rounds=9):
    """The median CPU time of each of two warm calls. They take turns, so that load cancels."""
    first(), second()
    times = [], []
    for _ in range(rounds):
        for work, taken in zip((first, second), times):
            began, calls = time.process_time(), 0
            while (spent := time.process_time() - began) < 0.1:
                work()
                calls += 1
            taken.append(spent / calls)
    return [statistics.median(it) for it in times]


def surpyval_fit(effect, events):
    """A function that fits the same model with surpyval."""
    from surpyval import recurrent

    rows = events.to_frame()
    data = rows.time.to_numpy(), rows.system.astype(int).to_numpy()
    return {
        "ARAinf": lambda: recurrent.ARA.fit(*data, m=float("inf")),
        "ARA1": lambda: recurrent.ARA.fit(*data, m=1),
        "ARIinf": lambda: recurrent.ARI.fit(*data, m=float("inf")),
        "QR": lambda: recurrent.GeneralizedOneRenewal.fit(*data),
    }[effect]
