import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from unittest import mock

import numpy as np
import pytest
from support import ROOT

import vamlab as vl
from vamlab import studies
from vamlab.progress import Cancelled, watch

ARA, PARAMS = vl.Model("ARAinf"), {"alpha": 0.1, "beta": 2.5, "rho_cm": 0.7}


def study(**options):
    return studies.estimation(
        ARA, PARAMS, **{"systems": 5, "failures": 8, "replicates": 120, "seed": 1} | options
    )


def test_bias_and_mse_of_the_power_law_match_their_closed_forms():
    result = studies.estimation(
        vl.Model(),
        {"alpha": 1},
        vary={"beta": [1, 2], "failures": [10, 30]},
        replicates=1500,
        seed=1,
    )
    assert result.estimates.index.names == ["true_beta", "failures", "replicate"]
    betas = result.summary.query("parameter == 'beta'")
    assert len(betas) == 4
    for row in betas.itertuples():
        n = row.failures  # the estimate is beta n / Gamma(n - 1)
        mse = row.true**2 * (n**2 / ((n - 2) * (n - 3)) - 2 * n / (n - 2) + 1)
        assert abs(row.bias - 2 * row.true / (n - 2)) < 4 * row.std / 1500**0.5
        assert abs(row.mse - mse) < 4 * row.mse_error
        assert row.nmse == pytest.approx((row.bias**2 + row.std**2) / row.true**2)


def test_span_sets_the_scale():
    model, laws = vl.Model("ARAinf", covariates=["x"]), {"x": vl.laws.CumulatedUniform()}
    options = {"failures": 20, "systems": 50, "covariates": laws}
    true = (
        studies.estimation(model, PARAMS | {"gamma_x": 1}, span=10, replicates=2, seed=1, **options)
        .summary.set_index("parameter")
        .true
    )
    assert vl.simulate(
        model, true.drop("eta"), seed=1, **options
    ).summary().end.mean() == pytest.approx(10, rel=0.05)


def test_results_do_not_depend_on_the_workers():
    expected = study().estimates
    for executor in (ThreadPoolExecutor(5), ProcessPoolExecutor(2, get_context("spawn"))):
        with executor, mock.patch.object(executor, "submit", wraps=executor.submit) as submit:
            assert study(executor=executor).estimates.equals(expected)
        assert submit.called


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_numbers():
    from dask.distributed import Client, LocalCluster

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options, silence_logs=100) as cluster, Client(cluster) as client:
        victim, process = next(iter(client.run(os.getpid).items()))
        killed_at = []

        def kill_midway(label, fraction):
            if fraction > 0.2 and not killed_at:
                os.kill(process, 9)
                killed_at.append(fraction)

        with watch(kill_midway):
            remote = study(replicates=3000, executor=client.get_executor())
        assert killed_at[0] < 0.9 and victim not in client.nthreads()
        assert any(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    assert remote.estimates.equals(study(replicates=3000).estimates)


def test_an_interrupted_study_resumes_and_another_is_refused(tmp_path):
    def stop(label, fraction):
        if fraction > 0.3:
            raise Cancelled

    with watch(stop), pytest.raises(Cancelled):
        study(replicates=1000, folder=tmp_path)
    saved = {path: path.stat().st_mtime_ns for path in tmp_path.glob("cell*")}
    assert 10 < len(saved) < 40
    assert study(replicates=1000, folder=tmp_path, seed=None).estimates.equals(
        study(replicates=1000).estimates
    )
    assert saved == {path: path.stat().st_mtime_ns for path in saved}
    for change in ({"seed": 2}, {"failures": 9}, {"vary": {"beta": [2]}}):
        with pytest.raises(vl.DataError, match="other settings"):
            study(folder=tmp_path, **change)


def test_a_version_1_folder_is_still_read(tmp_path):
    for path in (ROOT / "tests" / "saved" / "study_v1").iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes())

    class Idle:
        def submit(self, *arguments):
            raise AssertionError("everything should come from the folder")

    kept = study(replicates=5, folder=tmp_path, executor=Idle()).estimates
    assert kept.to_numpy() == pytest.approx(study(replicates=5).estimates.to_numpy(), rel=1e-4)


def test_failed_fits_are_counted():
    result = studies.estimation(
        vl.Model(), {"alpha": 1, "beta": 1}, until=1, replicates=400, seed=1
    )
    assert result.failed == 400 - len(result.estimates) == pytest.approx(400 / np.e, abs=35)
    assert "no failure" in result.notes[0]


def test_rarer_readings_of_a_covariate_cost_accuracy():
    model, params = (
        vl.Model("ARAinf", covariates=["x"]),
        {"alpha": 0.025, "beta": 2.5, "rho_cm": 0.7, "gamma_x": 1},
    )
    result = studies.covariate_readings(
        model, params, periods=[0.002, 0.5, 3], systems=10, replicates=15, seed=1
    )
    assert (result.indicators.drop(columns="readings").diff().iloc[1:] > 0).all(axis=None)
    assert len(result.indicators) == 3
    assert result.indicators.ks_median.iloc[0] < 0.1
    assert (result.best_period(0) == 3).all() and (result.best_period(1e9) == 0.002).all()


def test_level_and_power():
    design = {
        "systems": 5,
        "failures": 6,
        "datasets": 40,
        "replicates": 19,
        "statistics": ["LR", "AD", "S4"],
        "seed": 1,
    }
    assert (studies.power(ARA, PARAMS, **design).rejected <= 0.15).all()
    rejected = studies.power(
        vl.Model("QR"), {"alpha": 1, "beta": 2.5, "ratio_cm": 0.8}, tested=ARA, **design
    ).rejected
    assert rejected["LR"] > 0.85 > 0.4 > rejected["AD"]
    with pytest.raises(vl.ModelError, match=r"give 0\.05"):
        studies.power(ARA, PARAMS, level=0.95, **design)
