"""How often the explorer's 95% region holds the truth, beside an exact profile and a slice."""

import sys
import time

import numpy as np
from scipy.interpolate import interpn
from scipy.stats import chi2

import vamlab as vl
from vamlab.plots.surface import Viewport

MODEL = vl.Model("ARAinf", baseline="weibull3")
TRUTH = {"alpha": 0.1, "beta": 3, "rho_cm": 0.5, "shift": 1}
PLOTTED = {"beta": 3, "rho_cm": 0.5}
CUT = chi2.ppf(0.95, 2) / 2

logs, rows, seconds = int(sys.argv[1]) if sys.argv[1:] else 200, [], []
for seed in range(1000, 1000 + logs):
    events = vl.simulate(MODEL, TRUTH, systems=20, failures=10, seed=seed)
    fit, began = vl.fit(MODEL, events), time.process_time()
    surface = Viewport(fit).profiled(fit, list(PLOTTED), {}, seconds=2)
    seconds.append(time.process_time() - began)
    # Contours are traced on the square root of the drop. Off the plot counts as a miss.
    distances = surface.drop.clip(0, 1e4) ** 0.5
    (drawn,) = interpn(surface.grids, distances, list(PLOTTED.values()), bounds_error=False)
    exact = fit.loglik - vl.fit(MODEL, events, fixed=PLOTTED).loglik
    sliced = fit.loglik - fit.at(PLOTTED).loglik
    rows.append(
        [surface.has_region, surface.has_region and drawn**2 < CUT, exact < CUT, sliced < CUT]
    )
labels = "has a region", "drawn region holds", "exact profile holds", "slice holds"
for label, share in zip(labels, np.mean(rows, axis=0)):
    print(f"{label}: {share:.1%} of {logs} logs")
print(f"CPU seconds: median {np.median(seconds):.2f}, most {max(seconds):.2f}")
