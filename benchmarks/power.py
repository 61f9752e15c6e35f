"""The level and power of the goodness-of-fit tests, with 99 replicates each."""

import numpy as np

import vamlab as vl

RIVALS = ["ARA1", "ARAinf", "QR"]
ALL = ["LR", "KS", "CvM", "AD", "S1", "S2", "S3", "S4"]
# tested, simulated, beta, rho or ratio, systems, failures, data sets, statistics
CASES = [
    ("ARAinf", "ARAinf", 2.5, 0.8, 5, 6, 1000, ALL),
    ("ARA1", "ARA1", 2.5, 0.8, 5, 6, 1000, ALL),
    ("QR", "QR", 2.5, 0.8, 5, 6, 1000, ALL),
    ("ARAinf", "QR", 2.5, 0.8, 5, 6, 400, ALL),
    ("QR", "ARAinf", 3, 0.2, 5, 6, 400, ALL),
    ("ARAinf", "ARA1", 3, 0.8, 5, 6, 400, ALL),
    ("ARA1", "ARAinf", 3, 0.2, 5, 18, 400, ALL[:4]),
    ("ARA1", "QR", 2.5, 0.8, 5, 6, 400, ALL[1:4]),
    ("ARAinf", "QR", 2.5, 0.8, 1, 30, 400, ALL[1:4]),
    ("ARA1", "QR", 2.5, 0.8, 1, 30, 400, ALL[1:4]),
    ("QR", "ARAinf", 3, 0.8, 1, 30, 400, ALL[1:4]),
]
for tested, simulated, beta, effect, systems, failures, datasets, statistics in CASES:
    model = vl.Model(simulated)
    table = vl.studies.power(
        model,
        dict(zip(model.parameters, [0.05, beta, effect])),
        tested=vl.Model(tested),
        statistics=statistics,
        rivals=RIVALS,
        datasets=datasets,
        systems=systems,
        failures=failures,
        seed=1,
    )
    cells = ", ".join(
        f"{it.Index} {it.rejected:.1%} ± {it.standard_error:.1%}" for it in table.itertuples()
    )
    lost = f"{table.failed.max()} data sets and {table.failed_replicates.max()} replicates failed"
    print(
        f"{tested} on {simulated} ({beta}, {effect}), {systems} x {failures}: {cells}; {lost}",
        flush=True,
    )

# Fitted to these data, ARAinf wants harmful repairs; its power depends on whether they are allowed.
pvalues = {name: [] for name in ALL[1:4]}
for seed in range(200):
    truth = {"alpha": 0.05, "beta": 2.5, "ratio_cm": 0.8}
    events = vl.simulate(vl.Model("QR"), truth, failures=30, seed=seed)
    fit = vl.fit(vl.Model("ARAinf"), events, bounds={"rho_cm": (None, 1)})
    for name, found in pvalues.items():
        found.append(vl.goodness_of_fit(fit, statistic=name, replicates=99, seed=seed).pvalue)
cells = ", ".join(f"{name} {np.mean(np.array(it) <= 0.05):.1%}" for name, it in pvalues.items())
print(f"ARAinf with rho < 0 allowed on QR (2.5, 0.8), 1 x 30: {cells}")
