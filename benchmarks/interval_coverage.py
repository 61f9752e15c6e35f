"""How often 95% intervals contain the truth."""

import numpy as np
import pandas as pd

import vamlab as vl
from vamlab.engine.streams import child
from vamlab.estimation import runner
from vamlab.estimation.resampling import Resampler


def coverage(title, truth, methods, datasets):
    """Simulate logs of the same design as `truth`, at its parameters."""
    design, names = Resampler(truth), list(truth.params.index)

    def covered(seed):
        fit = vl.fit(truth.model, design.draw(seed))
        tables = [vl.confint(fit, method=it, replicates=199, seed=child(seed, 1)) for it in methods]
        return np.array(
            [(it.lower <= truth.params) & (truth.params <= it.upper) for it in tables], float
        )

    (drawn,) = runner.run([covered], datasets, label=title, seed=1)
    table = pd.DataFrame(100 * drawn.values.mean(0).reshape(len(methods), -1), methods, names)
    print(f"{title}: {len(drawn.values)} logs, {drawn.failed} failed\n{table.round(1)}", flush=True)


model, params = vl.Model("ARAinf"), {"alpha": 0.1, "beta": 2.5, "rho_cm": 0.5}
design = vl.simulate(model, params, systems=10, failures=10, seed=1)
coverage("ARAinf, 10 x 10", vl.fit(model, design, fixed=params), ["profile", "wald"], 1000)
u2 = vl.fit(vl.Model(pm="BP"), vl.datasets.load("edf_u2"))
coverage("BP, like U2", u2, ["profile", "wald", "bootstrap"], 300)
