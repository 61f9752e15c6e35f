"""Words for parameters and axes."""

from collections.abc import Mapping

from vamlab.data.events import Events
from vamlab.models.model import Model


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


def shortened(name: str, most: int) -> str:
    """A long name without its middle: names in a fleet mostly differ at the end."""
    return name if len(name) <= most else f"{name[: most // 3]}…{name[most // 3 + 1 - most :]}"


def time_unit(events: Events) -> str:
    """The unit of time, in the plural."""
    return events.unit or "time units"


def unit_sentence(events: Events) -> str:
    """Says in what unit to give times."""
    return f"Times are in {events.unit or 'the unit of the log'}."


def per_time_unit(events: Events) -> str:
    """As in "per hour"."""
    return f"per {time_unit(events).removesuffix('s')}"
