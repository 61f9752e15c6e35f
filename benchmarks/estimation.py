"""The thesis's chapter 3, and the degradation paper's study of normality."""

from scipy.special import logit

import vamlab as vl

TRUE = {"alpha": 0.1, "beta": 2.5, "rho_cm": 0.7, "gamma_x": 1}


def show(title, study, parameter):
    rows = study.summary.query(f"parameter == '{parameter}'")
    print(
        title,
        rows[[*study.varied, "mse", "mse_error", "failed"]].round(5).to_string(index=False),
        sep="\n",
        flush=True,
    )


model = vl.Model("ARAinf", covariates=["x"])
grid = {"beta": [1.5, 3], "rho_cm": [0.1, 0.5, 0.9]}
show(
    "3.2.1: MSE of gamma",
    vl.studies.estimation(model, TRUE, systems=50, failures=20, vary=grid, replicates=4000, seed=1),
    "gamma_x",
)
sizes = {"systems": [5, 15], "failures": [5, 15]}
show(
    "3.2.3: MSE of beta",
    vl.studies.estimation(model, TRUE, vary=sizes, replicates=10_000, seed=1),
    "beta",
)

readings = vl.studies.covariate_readings(model, TRUE | {"alpha": 0.025}, replicates=200, seed=1)
print("3.4", readings.indicators.round(3), readings.best_period(error_cost=500), sep="\n")

chances = {f"intercept_{i}": logit(p) for i, p in enumerate([0.0081, 0.0275, 0.0020])}
for systems in (106, 212):
    print(
        f"Normality, {systems} units",
        vl.studies.normality(
            vl.degradation.Chain(), chances, systems=systems, every=70, until=250, seed=1
        ),
        sep="\n",
    )
