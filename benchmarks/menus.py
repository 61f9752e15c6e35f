"""Every bundled data set with every model of the explorer's menus; reports faults and stalls.

The explorer gets each pairing of effects. The other panels, baselines and timings get each effect
once as the repair's and once as the PM's.
"""

import itertools
import sys
import time

import vamlab as vl
from vamlab.panels.model_menus import BASELINES, EFFECTS, TIMINGS

SLOW_SECONDS = 20


def models(events):
    pm = "BP" if events.n_pms else None
    singles = [(cm, pm) for cm in EFFECTS] + [("ABAO", it) for it in EFFECTS if pm]
    for cm, pm in dict.fromkeys(singles):
        yield True, {"cm": cm, "pm": pm}
        yield from ((False, {"cm": cm, "pm": pm, "baseline": it}) for it in list(BASELINES)[1:])
    for timing in list(TIMINGS.values())[1:-1] if events.n_pms else []:
        yield from ((True, {"cm": cm, "pm": "BP", **timing}) for cm in ("ABAO", "BP"))
    for cm, pm in itertools.product(EFFECTS, EFFECTS if events.n_pms else []):
        if (cm, pm) not in singles:
            yield False, {"cm": cm, "pm": pm}


tried = faults = 0
for name in sys.argv[1:] or vl.datasets.names():
    whole = vl.datasets.load(name)
    app = vl.panels.app(whole)
    explorer = app._pages["Explore"]
    for everywhere, options in models(whole):
        try:
            model = vl.Model(**options, covariates=whole.covariates)
        except vl.ModelError:
            continue
        as_new = model.cm != "ABAO" or model.pm_risk == "langseth-lindqvist"
        for page in ["Explore", "Compare and check", "Forecast", "Plan"][: 4 if everywhere else 1]:
            began = time.perf_counter()
            app._open(page)
            if page == "Explore":
                explorer._change_model(model, as_new)
            (screen := app._pages[page]).wait()
            taken, tried = time.perf_counter() - began, tried + 1
            blank = [it.plot.title for it in explorer._plots.panes if not it.plot.layers]
            fault = "fault in vamlab" in screen.status.error or blank or explorer.fit.model != model
            faults += bool(fault)
            if fault or screen.status.error or taken > SLOW_SECONDS:
                print(
                    f"{name}; {model}; {page}: {taken:.0f} s {blank or ''} {screen.status.error}",
                    flush=True,
                )
print(f"{faults} faults on {tried} screens")
