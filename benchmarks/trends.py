"""How often the trend tests reject, and how often the mcf band holds the true mean."""

import numpy as np
import pandas as pd

import vamlab as vl

LOGS = 1000


def fleet(random, ends, beta=1.0, renews=False, variance=0.0, start=0.0):
    """Weibull systems of scale 1, times a gamma multiplier, drawn without vamlab's simulator."""
    rows = []
    for system, end in enumerate(ends):
        rate = random.gamma(1 / variance, variance) if variance else 1.0
        draws = random.exponential(size=int(30 + 3 * rate * end ** (1 if renews else beta))) / rate
        times = (draws ** (1 / beta)).cumsum() if renews else draws.cumsum() ** (1 / beta)
        rows += [(system, start, "START")] * (start > 0) + [(system, end, "END")]
        rows += [(system, time, "CM") for time in times[(start < times) & (times < end)]]
    return vl.read_events(pd.DataFrame(rows, columns=["system", "time", "type"]))


def rejections(title, ends, **truth):
    random = np.random.default_rng(1)
    shown = [vl.trend_tests(fleet(random, ends, **truth)).pvalue < 0.05 for _ in range(LOGS)]
    laplace, lewis = 100 * np.mean(shown, axis=0)
    print(f"{title}: Laplace {laplace:.1f}%, Lewis-Robinson {lewis:.1f}%", flush=True)


def coverage(title, ends, variance):
    random, ages = np.random.default_rng(1), np.array([0.25, 0.5, 0.95]) * max(ends)
    held = []
    for _ in range(LOGS):
        table = vl.mcf(fleet(random, ends, variance=variance))
        band = table.set_index("time").reindex(ages, method="ffill")
        held.append((band.lower <= ages) & (ages <= band.upper))
    print(f"{title}, variance {variance}: {(100 * np.mean(held, axis=0)).round(1)}", flush=True)


print("Logs rejected at the 5% level")
rejections("Poisson, 100 systems until 0.5", [0.5] * 100)
rejections("Renewal with beta 2.5, 20 until 3", [3] * 20, beta=2.5, renews=True)
rejections("Renewal with beta 0.6, 20 until 6", [6] * 20, beta=0.6, renews=True)
rejections("Unlike renewals, from 1 to 5", [5] * 20, beta=2.5, renews=True, variance=0.5, start=1)
rejections("Poisson, 1 until 15", [15])
rejections("Power law with beta 1.5, 10 until 3", [3] * 10, beta=1.5)
print("95% bands that hold the mean, at 25%, 50% and 95% of the longest record")
for systems in (5, 9, 10, 30):
    for variance in (0.0, 0.5, 1.0):
        coverage(f"{systems} systems", [10] * systems, variance)
coverage("8 systems ending from 5 to 10", np.linspace(5, 10, 8), 0.5)
