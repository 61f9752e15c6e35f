"""How far a fit's data support the advice that is drawn from it."""

from vamlab.diagnostics.wear import wear_verdict
from vamlab.errors import Message
from vamlab.estimation.fitting import Fit

_AS_EXACT = Message(
    "This takes the estimates as exact.",
    "estimates_as_exact",
    "planning.uncertainty shows how far the best period could move.",
)


def caveats(fit: Fit | None, maintain: bool) -> tuple[Message, ...]:
    """What to add to the advice to maintain, or not to. It refits the model."""
    if fit is None or not fit.free or fit.best is not fit:
        return ()
    state = wear_verdict(fit).state
    if state == "set":
        fact = "Whether the equipment wears out was set, not found in the data."
        return Message(fact, "wear_set"), _AS_EXACT
    if state == "open":
        risk = "PM may save nothing" if maintain else "PM may yet pay"
        fact = f"The data do not show whether the equipment wears out, so {risk}."
        return Message(fact, "wear_open"), _AS_EXACT
    return (_AS_EXACT,)
