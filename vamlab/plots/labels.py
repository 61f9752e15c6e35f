"""Words for parameters and axes."""

from collections.abc import Mapping, Sequence
from itertools import takewhile

from vamlab.data.events import Events
from vamlab.model.model import Model


def parameter_label(model: Model, name: str) -> str:
    """Words first, then the symbol."""
    role, _, owner = name.partition("_")
    subject = {"cm": "Repair", "pm": "PM"}.get(owner, f"PM '{owner}'")
    if owner.endswith("_on_pm") and not isinstance(model.pm, Mapping):
        subject = f"For PM risk: {'repair' if owner == 'cm_on_pm' else 'PM'}"
    if name in ("alpha_pm", "beta_pm"):
        return "PM risk scale α" if role == "alpha" else "PM risk shape β"
    return {
        "q": "Share caught by PM q",
        "p0": "Failures after no PM p₀",
        "alpha": "Scale α",
        "eta": "Characteristic life η",
        "beta": "Wear-out rate β" if model.baseline == "loglinear" else "Wear-out shape β",
        "shift": "Age when new (shift)",
        "rho": f"{subject} efficiency ρ",
        "ratio": f"{subject} life ratio",
        "p": f"{subject} renewal chance p",
        "gamma": f"Effect of {owner} γ",
    }[role]


def shortened(name: str, peers: Sequence[str], most: int) -> str:
    """At most `most` characters of a name, around the place where it differs from its peers."""
    if len(name) <= most:
        return name
    alike = (takewhile(bool, map(str.__eq__, name, it)) for it in peers if it != name)
    shared = max(map(sum, alike), default=0)
    start = min(shared - most // 2, len(name) - most + 1) if shared > most - 3 else 0
    rest = f"…{name[start:]}" if start > 0 else name
    return rest if len(rest) <= most else f"{rest[: most - 1]}…"


def time_unit(events: Events) -> str:
    """The unit of time, in the plural."""
    return events.unit or "time units"


def unit_sentence(events: Events) -> str:
    """Says in what unit to give times."""
    return f"Times are in {events.unit or 'the unit of the log'}."


def per_time_unit(events: Events) -> str:
    """As in "per hour"."""
    return f"per {time_unit(events).removesuffix('s')}"
