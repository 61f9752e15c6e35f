"""Repeat visits for one fault. Left in, they read as early failures, and hide the wear."""

from __future__ import annotations

import numpy as np
from scipy import stats

from vamlab.data.events import CM, Events, time_unit
from vamlab.errors import Message
from vamlab.reviews.wording import rough

_WINDOWS = (0.01, 0.03, 0.1)  # of a fairly long wait between failures
# Of waits under three windows, a third are under one if the rate is constant. This leaves room for
# systems that differ, and for a rate that falls after a repair.
_INNOCENT_SHARE = 0.45
_LEVEL = 0.002


def without_repeats(events: Events) -> tuple[Events, list[Message]]:
    """If far too many failures follow another at once, keep the first of each run, and say so."""
    failures = np.flatnonzero(events.rows.type == CM)
    follows = np.diff(events.rows.system[failures]) == 0
    waits, later = np.diff(events.rows.time[failures])[follows], failures[1:][follows]
    if not (waits > 0).any() or events.detail("earliest") is not None:
        return events, []
    # Rounded dates heap short waits at 0, so a window ends midway between two of their steps.
    step = np.diff(np.unique(events.rows.time)).min()
    windows = (
        np.floor(np.quantile(waits[waits > 0], 0.75) / step * np.array(_WINDOWS)) + 0.5
    ) * step
    chances = [
        stats.binom.sf((waits < it).sum() - 1, (waits < 3 * it).sum(), _INNOCENT_SHARE)
        for it in windows
    ]
    if min(chances) > _LEVEL:
        return events, []
    window = windows[np.argmin(chances)]
    repeats = later[waits < window]
    unit = time_unit(events)
    fact = (
        f"{len(repeats):,} failures come less than {rough(window)} {unit} after another, far more "
        "than chance allows. They are taken as further visits for one fault: they count in costs "
        "and forecasts, but not as signs of how the equipment ages."
    )
    return events.without_rows(repeats), [Message(fact, "repeats", count=len(repeats))]
