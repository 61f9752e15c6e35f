"""The level and power of the goodness-of-fit tests, with 99 replicates each."""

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
