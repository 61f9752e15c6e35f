"""A quick stand-in for a late record's unrecorded failures: they came evenly, at the usual pace.

It fixes the age at the start of the record, where the exact likelihood integrates over it. That
bears on each system's first event or two, and is some fifty times quicker under frailty.
"""

import numpy as np

from vamlab.compiled import Floats
from vamlab.engine.timeline import Timeline
from vamlab.model.codes import REPAIR

_MOST_FAILURES = 60  # in one system


def with_even_past(line: Timeline, starts: Floats) -> Timeline:
    """Add repairs, which count as no failures, to the stretches that were not recorded."""
    first = line.offsets[:-1]
    watched, unseen, failures = (
        np.add.reduceat(it, first)
        for it in (line.duration * line.observed, line.duration * ~line.observed, line.failed * 1.0)
    )
    usual = (watched.sum() or unseen.sum()) / max(failures.sum(), 1)
    gap = np.maximum((watched + usual) / (failures + 1), unseen / _MOST_FAILURES)[line.system]
    # The last of them comes half a gap before the record opens.
    origin = starts[line.system] - gap / 2
    low, high = (np.floor((it - origin) / gap) for it in (line.time - line.duration, line.time))
    added = np.where(line.observed, 0, high - low).astype(np.int64)
    source = np.repeat(np.arange(len(added)), added + 1)
    kept = (added + 1).cumsum() - 1
    ahead = kept[source] - np.arange(len(source))
    time = np.where(
        ahead, (origin + gap * high)[source] - (ahead - 1) * gap[source], line.time[source]
    )
    offsets = np.append(0, kept[line.offsets[1:] - 1] + 1)
    duration = np.diff(time, prepend=0)
    duration[offsets[:-1]] = time[offsets[:-1]] - (line.time - line.duration)[first]
    return line._replace(
        offsets=offsets,
        time=time,
        duration=duration.clip(0),
        action=np.where(ahead, REPAIR, line.action[source]),
        failed=line.failed[source] & (ahead == 0),
        observed=line.observed[source],
        covariates=line.covariates[source],
        position=kept[line.position],
        system=line.system[source],
        counted=kept[line.counted],
        is_imputed=True,
    )
