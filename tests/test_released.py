"""Programs written against release 0.1.0 keep working, and get the same numbers."""

import pytest
import released
from support import reference

PROMISED = reference("released")


def test_every_call_that_worked_still_binds_the_same_way():
    now = released.signatures()
    for name, before in PROMISED["signatures"].items():
        required = {it[0] for it in before if it[2] == "required"}  # these may gain a default
        now[name] = [[*it[:2], "required"] if it[0] in required else it for it in now[name]]
        positional = [it for it in before if it[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(positional)] == positional, name
        assert all(it in now[name] for it in before), name
        assert all(it in before or it[2] != "required" for it in now[name]), name


@pytest.mark.parametrize("command", PROMISED["flags"])
def test_every_flag_is_still_there(command):
    assert set(PROMISED["flags"][command]) <= set(released.flags(*command.split()))


@pytest.mark.parametrize("model", released.MODELS, ids=str)
def test_seeded_results_are_unchanged(model):
    for name, values in released.results(model).items():
        # The rough ones come from an optimiser, which stops within a tolerance.
        tolerance = 3e-3 if name.startswith("rough") else 1e-6
        assert values == pytest.approx(PROMISED["results"][str(model)][name], rel=tolerance), name
