"""The thesis's figures 4.13 to 4.21, written to the HTML file named on the command line."""

import sys

from bokeh.io import save
from bokeh.layouts import gridplot

import vamlab as vl
from vamlab.laws import GammaProcess

USUAL = GammaProcess(a=0.001, b=8, step=10)
COARSE = GammaProcess(a=0.001, b=8, step=100)
RANDOM_EFFECT = GammaProcess(
    a=[0.001, 0.002, 0.003, 0.004, 0.005], b=8, step=1, start=[-1, -0.5, 0, 0.5, 1]
)
# beta, rho, cost of a PM, of a failure and of an inspection, covariate
FIGURES = {
    "4.13": (1.5, None, 3, 1, 0, USUAL),
    "4.14 and 4.20, right": (2, None, 1, 3, 0, USUAL),
    "4.15": (1.5, 0.5, 1, 3, 0, COARSE),
    "4.16": (1.5, None, 3, 1, 0.01, USUAL),
    "4.17": (2, None, 1, 3, 0.001, USUAL),
    "4.18": (1.5, 0.5, 1, 3, 0.005, COARSE),
    "4.19 and 4.20, left": (2, None, 1, 3, 0, RANDOM_EFFECT),
    "4.21": (1.5, None, 1, 3, None, USUAL),
}
figures = []
for name, (beta, rho, pm_cost, cm_cost, inspection_cost, law) in FIGURES.items():
    model = vl.Model("ARA1" if rho else "ABAO", covariates=["x"])
    params = {"eta": 15000, "beta": beta, "gamma_x": 1} | ({"rho_cm": rho} if rho else {})
    options = {"pm_cost": pm_cost, "cm_cost": cm_cost, "covariates": {"x": law}, "cycles": 100_000}
    options |= {} if inspection_cost is None else {"inspection_cost": inspection_cost}
    contest = vl.planning.single_inspection if inspection_cost is None else vl.planning.inspections
    thesis = contest(model, params, method="mean-path" if rho else "hybrid", **options)
    table = thesis.assign(best=contest(model, params, **options).cost_rate)
    print(f"Figure {name}; best is {thesis.cost_rate.idxmin()}\n{table.to_string()}", flush=True)
    figures.append(vl.plots.inspection_costs(thesis))
    figures[-1].title.text = f"Figure {name}"
if sys.argv[1:]:
    save(gridplot(figures, ncols=2), sys.argv[1], resources="inline", title="Figures 4.13 to 4.21")
