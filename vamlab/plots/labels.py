"""Words for names and axes."""

from collections.abc import Sequence
from itertools import takewhile

from vamlab.data.events import Events, time_unit


def shortened(name: str, peers: Sequence[str], most: int) -> str:
    """At most `most` characters of a name, around the place where it differs from its peers."""
    if len(name) <= most:
        return name
    alike = (takewhile(bool, map(str.__eq__, name, it)) for it in peers if it != name)
    shared = max(map(sum, alike), default=0)
    start = min(shared - most // 2, len(name) - most + 1) if shared > most - 3 else 0
    rest = f"…{name[start:]}" if start > 0 else name
    return rest if len(rest) <= most else f"{rest[: most - 1]}…"


def unit_sentence(events: Events) -> str:
    """Says in what unit to give times."""
    return f"Times are in {events.unit or 'the unit of the log'}."


def per_time_unit(events: Events) -> str:
    """As in "per hour"."""
    return f"per {time_unit(events).removesuffix('s')}"
