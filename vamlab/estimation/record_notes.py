"""Notes on what a log leaves out: its past, and the exact times of its failures."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from vamlab.data.events import CM
from vamlab.engine.engine import Engine
from vamlab.engine.timeline import build_timeline, counts_exactly
from vamlab.errors import Message, counted
from vamlab.estimation.estimates import Estimate
from vamlab.model.effects import WHOLE_LIFE

_MATERIAL_ERROR = 0.25  # in the log-likelihood
_COARSE = 0.25  # of the mean gap between failures


def assumed_past(fit: Estimate, engine: Engine) -> Iterator[Message]:
    """What was taken for granted of the time before the record."""
    if fit.events.taken_as_new:
        yield Message(
            "Each system is taken to have been new when its record began. If it was already worn, "
            "this understates wear and overstates what repairs do, and can advise against a PM "
            "that pays. The log as it was read allows for the unrecorded past.",
            "taken_as_new",
            "Fit it without new_at_start().",
            ["new_at_start"],
        )
    counts_gaps = any(0 < it.memory < WHOLE_LIFE for it in fit.layout.effects)
    if counts_gaps and fit.events.has_unrecorded_time and not fit.layout.effects[0].acts:
        yield Message(
            "This PM effect acts on the last gaps between maintenances, and some repairs were not "
            "recorded. The gaps are taken as if there had been none.",
            "unknown_gaps",
        )


def integration_error(fit: Estimate, engine: Engine) -> Iterator[Message]:
    """Halve the lattice's step, and double and halve the lead-in of an unknown origin."""
    if not (fit.events.has_unrecorded_time and math.isfinite(fit.loglik)):
        return

    def change(other: Engine) -> float:
        return min(abs(other.value(fit.theta.copy()) - fit.loglik), 1e6)

    # Half the step leaves a quarter of the error.
    error = 4 / 3 * change(Engine(fit.layout, engine.timeline, 2)) if engine.is_late else 0
    if error > _MATERIAL_ERROR:
        yield Message(
            f"Allowing for the unrecorded failures leaves an error of about {error:.2g} in the "
            f"log-likelihood, so distrust differences of AIC below {2 * error:.2g}.",
            "rough_past",
            error=error,
        )
    if not fit.events.origin_unknown:
        return
    moved = change(Engine(fit.layout, build_timeline(fit.layout, fit.events, stretch=2)))
    # A system that only just settles within the lead-in owes the edge of its intervals to it.
    halved = change(Engine(fit.layout, build_timeline(fit.layout, fit.events, stretch=0.5)))
    if moved > _MATERIAL_ERROR or halved > 10 * _MATERIAL_ERROR:
        yield Message(
            "At these estimates maintenance erases so little that the systems have hardly a steady "
            "state, so the fit depends on how old they are. Say when they were new, even roughly.",
            "hardly_steady",
            "Give origin= a date when reading the log.",
            ["origin"],
            change=max(moved, halved),
        )


def coarse_times(fit: Estimate, engine: Engine) -> Iterator[Message]:
    """Failures that are dated roughly, where the likelihood takes their times as exact."""
    events, line = fit.events, engine.timeline
    if not events.n_failures:
        return
    if (intervals := events.failure_intervals) is None:
        widths = np.full(events.n_failures, events.resolution or 0.0)
    else:
        widths = intervals[:, 1] - intervals[:, 0]
    gap = line.duration[line.observed].sum() / events.n_failures
    if not counts_exactly(fit.layout):
        if (width := float(widths.mean())) > _COARSE * gap:
            yield Message(
                f"Failures are dated only to within {width:.3g}, and come {gap:.3g} apart. This "
                "model depends on their exact times, so wear and the effect of repairs can be far "
                "off. Use minimal repair (ABAO) with planned PM, or record finer times.",
                "coarse_times",
                width=width,
                gap=gap,
            )
    elif intervals is not None and engine.hidden.any():
        maintained = (line.system + 1j * line.time)[engine.hidden]
        low, high = (events.rows.system[events.rows.type == CM, None] + 1j * intervals).T
        splits = maintained.searchsorted(high) - maintained.searchsorted(low, "right") > 1
        if count := int(splits.sum()):
            yield Message(
                f"For {counted(count, 'failure')}, several PMs fall within the interval of the "
                "count, so it is not known which came first. They are taken as evenly spread over "
                "the interval, which understates what PM does.",
                "split_intervals",
                count=count,
            )
