"""Every result has a headline, a table and notes, and is displayed in one way."""

import pickle

import pandas as pd
import pytest

import vamlab as vl
from vamlab import degradation, planning, studies
from vamlab.cli import main
from vamlab.errors import Message
from vamlab.estimation import runner
from vamlab.panels.widgets.text import for_the_screen

COSTS = {"pm_cost": 1, "cm_cost": 5}
MODEL, TRUTH = vl.Model("ABAO", "AGAN"), {"alpha": 1.0, "beta": 3.0}
CHAIN, INTERCEPTS = degradation.Chain(3), {"intercept_0": -2.0, "intercept_1": -2.0}


@pytest.fixture(scope="module")
def fit():
    events = vl.simulate(MODEL, TRUTH, systems=3, until=6, pm=1.0, seed=1)
    return vl.fit(MODEL, events)


def chain_fit():
    return degradation.fit(
        CHAIN, degradation.simulate(CHAIN, INTERCEPTS, systems=20, until=20, every=5, seed=1)
    )


RESULTS = {
    "fit": lambda fit: fit.at({"beta": 2.0}),
    "forecast": lambda fit: vl.forecast(fit, 1, replicates=50, seed=1),
    "period": lambda fit: planning.periodic(fit, **COSTS),
    "threshold": lambda fit: planning.threshold(fit, **COSTS),
    "schedule": lambda fit: planning.schedule(fit, horizon=3, **COSTS),
    "bootstrap": lambda fit: vl.bootstrap(fit, replicates=5, seed=1),
    "test": lambda fit: vl.goodness_of_fit(fit, statistic="KS", replicates=5, seed=1),
    "study": lambda _: studies.estimation(MODEL, TRUTH, failures=20, replicates=5, seed=1),
    "chain": lambda _: chain_fit(),
    "life": lambda _: degradation.life(CHAIN, INTERCEPTS),
}


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_has_a_headline_a_table_and_notes(fit, name):
    result = RESULTS[name](fit)
    assert result.headline and repr(result).startswith(result.headline())
    assert isinstance(result.table(), pd.DataFrame) and len(result.table())
    assert result._repr_html_().startswith('<div class="mathjax_ignore tex2jax_ignore">')
    for note in result.notes:
        assert isinstance(note, Message) and note.code and note in repr(result)


def test_a_fits_table_holds_numbers_and_its_display_keeps_text_as_text():
    rows = {"time": [1, 2, 3, 4, 5], "type": ["CM", "PM", "CM", "CM", "END"], "kind": "$1 <b> $2"}
    events = vl.read_events(pd.DataFrame(rows))
    found = vl.fit(vl.Model("ABAO", {"$1 <b> $2": "ARA1"}), events, fixed={"beta": 2})
    assert found.table().loc["beta"].tolist() == [2, True]
    assert "$1 &lt;b&gt; $2" in found._repr_html_() and "$1 <b>" not in found._repr_html_()
    assert "mathjax_ignore" in events._repr_html_()


def test_an_error_tells_a_program_what_was_wrong(fit):
    with pytest.raises(vl.ModelError) as caught:
        vl.forecast(fit, -1)
    assert (caught.value.code, caught.value.fields) == ("not_positive", {"name": "horizon"})


def test_the_command_line_words_an_unknown_choice(tmp_path, capsys):
    (log := tmp_path / "log.csv").write_text("time,type\n1,CM\n3,CM\n4,END\n")
    assert main(["fit", str(log), "--cm", "ABAO", "--baseline", "cubic"]) == 1
    assert "Unknown baseline 'cubic'. Choose from: weibull" in capsys.readouterr().err


def test_a_note_on_failed_replicates_keeps_python_options_off_the_screen():
    def job(seed):
        if seed.spawn_key[-1] % 2:
            raise vl.ModelError("It never settles.", "life_needed", "Give life=.", ["life"])
        return 1.0

    (note,) = pickle.loads(pickle.dumps(runner.run([job], 4, label="", seed=1)[0])).notes()
    assert note == "2 of 4 replicates failed and were left out: It never settles. Give life=."
    assert for_the_screen(note).endswith("It never settles. See “Service life”.")
