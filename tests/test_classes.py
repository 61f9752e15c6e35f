"""Fits by class, and mean cumulative functions."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import history

import vamlab as vl
from vamlab.plots import differences


def classes(*params, systems=8, **changes):
    frames = []
    for index, it in enumerate(params):
        frame = vl.simulate(vl.Model(), it, systems=systems, until=3, seed=index).to_frame()
        frames.append(frame.assign(system="ABC"[index] + frame.system, plant="ABC"[index]))
    return vl.read_events(pd.concat(frames).assign(**changes))


def test_classes_share_what_they_truly_share():
    usual = {"alpha": 1, "beta": 2}
    for other, differs in [({}, [0, 0]), ({"alpha": 2}, [1, 0]), ({"beta": 3.2}, [1, 1])]:
        found = vl.fit_classes(vl.Model(), classes(usual, usual, usual | other), by="plant")
        assert (found.tests.pvalue < 0.05).tolist() == differs
    assert found.tests.df.tolist() == [4, 2] and "is not enough" in found.headline
    assert found.table().beta.tolist() == pytest.approx([2, 2, 3.2], rel=0.25)


def test_the_statistic_is_that_of_the_power_law_in_closed_form():
    events = classes({"alpha": 1, "beta": 2}, {"alpha": 2, "beta": 1})
    failures = events.to_frame().query("type == 'CM'")

    def loglik(times, systems):
        n, logs = len(times), np.log(3 / times).sum()
        return n * np.log(n / systems * n / logs) - 2 * n - np.log(times).sum()

    apart = sum(loglik(it.time, 8) for _, it in failures.groupby(failures.system.str[0]))
    statistic = 2 * (apart - loglik(failures.time, 16))
    found = vl.fit_classes(vl.Model(), events, by="plant").tests.iloc[0]
    assert found.tolist() == pytest.approx([statistic, 2, stats.chi2.sf(statistic, 2)], rel=1e-5)


def test_a_class_without_failures_counts_and_one_class_is_refused():
    events = classes({"alpha": 1, "beta": 2}, {"alpha": 1e-9, "beta": 2})
    found = vl.fit_classes(vl.Model(), events, by="plant")
    assert list(found.fits) == ["A"] and found.notes[0].fields == {"classes": ["B"]}
    assert found.tests.pvalue.iloc[0] < 1e-6
    with pytest.raises(vl.DataError, match="no classes to compare"):
        vl.fit_classes(vl.Model(), events.select(where={"plant": "A"}), by="plant")


@pytest.mark.parametrize("of", ["failures", "cost"])
@pytest.mark.parametrize("pauses", [False, True])
def test_mcf_matches_the_direct_formulas(of, pauses):
    random, rows, spans = np.random.default_rng(1), [], []
    for system in range(12):
        edges = random.integers([0, 6, 9, 14], [4, 9, 12, 18]) + 0.0
        spans.append(edges.reshape(2, 2) if pauses else edges[None, [0, 3]])
        for start, end in spans[-1]:
            rows += [(system, start, "START", np.nan), (system, end, "END", np.nan)]
            times = random.integers(start + 1, end + 1, 3)
            rows += [(system, it, "CM", random.integers(1, 9)) for it in times]
    frame = pd.DataFrame(rows, columns=["system", "time", "type", "cost"])
    table = vl.mcf(vl.read_events(frame), of=of)
    times = table.time.to_numpy()
    watched = np.array([sum((a <= times) & (times <= b) for a, b in it) for it in spans])
    frame = frame.dropna().assign(amount=lambda it: it.cost if of == "cost" else 1)
    sums = frame.pivot_table("amount", "system", "time", "sum", fill_value=0).to_numpy()
    size = watched.sum(0)
    rate = sums.sum(0) / size
    assert table.mcf.to_numpy() == pytest.approx(rate.cumsum())

    poisson = (frame.amount**2).groupby(frame.time).sum().to_numpy() / size**2
    systems = np.maximum(poisson.cumsum() / (poisson / size).cumsum(), 3)
    variance = ((watched / size * (sums - rate)).cumsum(1) ** 2).sum(0) * systems / (systems - 1)
    variance = np.maximum(variance + (poisson * (size == 1)).cumsum(), poisson.cumsum() / systems)
    reach = stats.t.ppf(0.975, systems - 1) * np.sqrt(variance)
    assert (np.log(table.upper / table.mcf) * table.mcf).to_numpy() == pytest.approx(reach)


def test_the_difference_of_two_groups():
    events = classes({"alpha": 2, "beta": 1}, {"alpha": 1, "beta": 1}, systems=40, cost=5.0)
    first, second = (events.select(where={"plant": it}) for it in "AB")
    last = vl.mcf_difference(first, second).iloc[-1]
    counts = [it.summary().failures for it in (first, second)]
    welch = stats.ttest_ind(*counts, equal_var=False).confidence_interval()
    assert [last.lower, last.upper] == pytest.approx([welch.low, welch.high], rel=0.02)
    costs = vl.mcf_difference(first, second, of="cost").iloc[-1]
    assert costs.upper == pytest.approx(5 * last.upper)
    drawn = differences.mcf_difference(first, second).layers["difference"].columns
    assert drawn["y"][-1] == last.difference and vl.plots.mcf_difference(first, second)


def test_groups_are_compared_where_both_were_watched():
    early, late = history([1, 2, 6, 7], end=8), history([5.5, 9], start=5, end=12)
    table = vl.mcf_difference(early, late)
    assert table.time.tolist() == [5, 5.5, 6, 7, 8]
    assert table.difference.tolist() == [0, -1, 0, 1, 1]
    assert vl.mcf_difference(early, history([], end=9)).difference.iloc[-1] == 4
    with pytest.raises(vl.DataError, match="no age at which both"):
        vl.mcf_difference(history([1], end=2), late)
    with pytest.raises(vl.DataError, match="no costs"):
        vl.mcf(early, of="cost")
