"""Every bundled data set with the models of the explorer's menus; reports faults and stalls.

The explorer gets each pairing of effects, and each effect with each baseline and timing. All four
panels get each effect alone, and a seeded sample of all that the menus can combine.
"""

import itertools
import random
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import is_blank

import vamlab as vl
from vamlab.model.baselines import BASELINES
from vamlab.panels.widgets.model_menus import EFFECTS, TIMINGS

SLOW_SECONDS, GIVE_UP_SECONDS = 20, 90
SAMPLE = 25
PAGES = ["Explore", "Compare and check", "Forecast", "Plan"]


def defined(events, *choices):
    found = []
    for (cm, pm), baseline, timing in itertools.product(*choices):
        with suppress(vl.ModelError):
            found.append(vl.Model(cm, pm, baseline, events.covariates, **timing))
    return found


def visits(events):
    """The pages to open for each model."""
    if events.n_pms:
        pairs = list(itertools.product(EFFECTS, EFFECTS))
        singles = [(cm, pm) for cm, pm in pairs if cm == "ABAO" or pm == "BP"]
        timings = list(TIMINGS.values())[:-1]  # no bundled log has inspections
    else:
        pairs = singles = [(cm, None) for cm in EFFECTS]
        timings = [{}]
    whole = defined(events, pairs, BASELINES, timings)
    explored = [
        *defined(events, pairs, ["weibull"], [{}]),
        *defined(events, singles, BASELINES, [{}]),
        *defined(events, singles, ["weibull"], timings),
    ]
    toured = defined(events, singles, ["weibull"], [{}])
    toured += random.Random(1).sample(whole, min(SAMPLE, len(whole)))
    return dict.fromkeys(explored, PAGES[:1]) | dict.fromkeys(toured, PAGES)


def faults_of(screen, model):
    error, panes = screen.status.error, getattr(screen, "_panes", None) or screen._plots.panes
    panes = [it for it in panes if it.layout.display != "none"]
    # A panel that refuses says why, and rightly shows nothing.
    blank = [] if error else [it.plot.title for it in panes if is_blank(it.plot)]
    found = {
        "traceback": "fault in vamlab" in error,
        f"blank {blank}": blank,
        "stale": screen._drawn_for.model != model or screen.finding.value.count("…"),
        "NaN": "nan" in screen.finding.value.lower().replace("maintenance", ""),
    }
    return [name for name, holds in found.items() if holds]


for name in sys.argv[1:] or vl.datasets.names():
    events = vl.datasets.load(name)
    app, seconds, faults = vl.panels.app(events), [], 0
    for model, pages in visits(events).items():
        for page in pages:
            began = time.perf_counter()
            app._open(page)
            screen = app._pages[page]
            if page == "Explore":
                as_new = model.cm != "ABAO" or model.pm_risk == "langseth-lindqvist"
                screen._change_model(model, as_new)
            watchdog = threading.Timer(GIVE_UP_SECONDS, screen.status.cancel)
            watchdog.start()
            screen.wait()
            watchdog.cancel()
            seconds.append(time.perf_counter() - began)
            faults += bool(found := faults_of(screen, model))
            if found or screen.status.error or seconds[-1] > SLOW_SECONDS:
                about = f"{name}; {model}; {page}: {seconds[-1]:.0f} s"
                print(about, *found, screen.status.error, flush=True)
    median, slow, slowest = np.quantile(seconds, [0.5, 0.95, 1])
    print(
        f"{name}: {faults} faults on {len(seconds)} screens. Seconds until all work ends: "
        f"median {median:.1f}, 95% {slow:.1f}, most {slowest:.0f}",
        flush=True,
    )
