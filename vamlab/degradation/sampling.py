"""Simulated inspection records."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from vamlab.compiled import Ints
from vamlab.data.covariates import Covariates
from vamlab.data.reading.covariate_tables import read_covariates
from vamlab.degradation.chain import Chain
from vamlab.degradation.design import step_values
from vamlab.degradation.inspections import STILL_WORKING, Inspections
from vamlab.engine.streams import Seed, sequence
from vamlab.errors import ModelError, require_count, require_instance, require_number
from vamlab.simulation import numbered

_MOST_CELLS = 30_000_000


def _per_unit(name: str, given: Any, systems: int) -> Ints:
    values = [require_count(name, value) for value in np.ravel(given).tolist()]
    if len(values) not in (1, systems):
        raise ModelError(
            f"{name} takes one number of steps, or one for each of the {systems} units.",
            "steps_per_unit",
            name=name,
        )
    return np.broadcast_to(values, systems)


def simulate(
    chain: Chain,
    params: Mapping[str, float],
    *,
    systems: int,
    every: Any,
    until: Any,
    replace_at: int | None = None,
    covariates: Any = None,
    seed: Seed = None,
) -> Inspections:
    """Simulate units named 1, 2, ..., inspected `every` so many steps and followed `until` a step.

    Both may be given per unit. A unit found in state `replace_at` or worse leaves the study; by
    default that is the last state before failure. `covariates` is as for `read_inspections`.
    """
    require_instance(chain, Chain, "see vamlab.degradation.Chain")
    coefficients, failed = chain.coefficients(params), chain.states - 1
    names = numbered(require_count("systems", systems))
    every, until = _per_unit("every", every, systems), _per_unit("until", until, systems)
    replace_at = max(failed - 1, 1) if replace_at is None else replace_at
    require_number("replace_at", require_count("replace_at", replace_at), 1, failed)
    if (steps := int(until.max())) * systems * chain.states > _MOST_CELLS:
        raise ModelError(
            "That is too many steps in all. Simulate fewer units, or longer steps.",
            "too_many_steps",
        )
    table = Covariates() if covariates is None else read_covariates(covariates, names)[0]
    unit, step = np.indices((systems, steps)).reshape(2, -1)
    values, time = step_values(table, chain.covariate_names, unit, step), np.arange(1, steps + 1)
    chances = chain._chances(coefficients, values).reshape(systems, steps, failed)

    random = np.random.default_rng(sequence(seed))
    reached = np.zeros(systems)
    state = np.zeros((systems, steps), np.int64)
    for transition in range(failed):
        moves = random.random((systems, steps)) < chances[..., transition]
        moves &= time > reached[:, None]
        reached = np.where(moves.any(axis=1), moves.argmax(axis=1) + 1, np.inf)
        state += time >= reached[:, None]
    seen = (time % every[:, None] == 0) | (state == failed)
    leaves = (seen & (state >= replace_at)) | (time == until[:, None])
    unit, step = np.nonzero((seen | leaves) & (time <= leaves.argmax(axis=1)[:, None] + 1))
    found = np.where(seen[unit, step], state[unit, step], STILL_WORKING)
    return Inspections(names, unit, step + 1, found, np.arange(len(unit)), table, "Simulated.")
