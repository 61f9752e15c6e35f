"""Words for parameters and axes."""

from vamlab.data.events import Events
from vamlab.models.model import Model


def parameter_label(model: Model, name: str) -> str:
    """Words first, then the symbol."""
    role, _, owner = name.partition("_")
    subject = {"cm": "Repair", "pm": "PM"}.get(owner, f"PM '{owner}'")
    return {
        "alpha": "Scale α",
        "eta": "Characteristic life η",
        "beta": "Wear-out rate β" if model.baseline == "loglinear" else "Wear-out shape β",
        "shift": "Age when new (shift)",
        "rho": f"{subject} efficiency ρ",
        "ratio": f"{subject} life ratio",
        "p": f"{subject} renewal chance p",
        "gamma": f"Effect of {owner} γ",
    }[role]


def time_unit(events: Events) -> str:
    """The unit of time, in the plural."""
    return events.unit or "time units"


def per_time_unit(events: Events) -> str:
    """As in "per hour"."""
    return f"per {time_unit(events).removesuffix('s')}"
