"""Whether the likeliest model accounts for a class's failures."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from vamlab.bayes.posteriors import Posterior
from vamlab.engine.paths import path
from vamlab.errors import Message
from vamlab.estimation.curves import cumulative_exposure

_CLEAR = 3.0  # standard deviations; a review makes several checks on several classes
_SOON = 0.05  # of the usual wait, in expected failures


def _score(observed: float, expected: float) -> float:
    """The signed root of Poisson's deviance."""
    deviance = (observed * math.log(observed / expected) if observed else 0) - observed + expected
    return math.copysign(math.sqrt(2 * max(deviance, 0)), observed - expected)


def misfits(post: Posterior) -> Iterator[Message]:
    """Say where failures depart from the model: in bursts, or over the years."""
    part = post.likeliest
    sample = part.sample
    centre = sample.points[
        ((sample.points - sample.weights @ sample.points) ** 2).sum(axis=1).argmin()
    ]
    theta = part.prior.thetas(centre[None])[0]
    engine = post.fit_at(part.layout, theta).engine()
    line, exposure = engine.timeline, path(engine, theta).exposure

    waits, unfinished = cumulative_exposure(engine, theta)
    # A system's first wait follows no failure.
    first = np.diff(line.system[line.failed], prepend=-1) != 0
    follows = np.append(
        waits[~first],
        unfinished[
            np.isin(np.flatnonzero(~line.failed[line.offsets[1:] - 1]), line.system[line.failed])
        ],
    )
    soon, expected = int((waits[~first] < _SOON).sum()), np.minimum(follows, _SOON).sum()
    if expected and _score(soon, expected) > _CLEAR:
        yield Message(
            f"{soon:,} failures follow another far sooner than the models expect (about "
            f"{expected:,.0f}). They may be repeat visits for one fault, or repairs that did not "
            "hold. Look into these before changing the period.",
            "bursts",
            observed=soon,
            expected=expected,
        )

    # A stretch is placed by its start, which its own failure has no say in.
    elapsed = line.time - line.duration - post.events.starts[line.system]
    later = elapsed > np.median(post.events.ends - post.events.starts) / 2
    seen, total = int((line.failed & later).sum()), int(line.failed.sum())
    share = float(exposure @ later / exposure.sum())
    if 0 < share < 1 and abs(seen - total * share) > _CLEAR * math.sqrt(
        total * share * (1 - share)
    ):
        yield Message(
            f"The later part of the record has {seen:,} of the {total:,} failures, where the "
            f"models expect about {total * share:,.0f}. Something changed, in the equipment, its "
            f"duty or the recording, and the forecast may be too "
            f"{'low' if seen > total * share else 'high'}.",
            "drift",
            observed=seen,
            expected=total * share,
        )
