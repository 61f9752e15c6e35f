"""How far a fit's data support the advice that is drawn from it."""

from vamlab.errors import Message
from vamlab.estimation.fitting import Fit
from vamlab.estimation.intervals import profile_interval
from vamlab.model.baselines import WEIBULL

_AS_EXACT = Message(
    "This takes the estimates as exact.",
    "estimates_as_exact",
    "planning.uncertainty shows how far the best period could move.",
)


def _wear_is_open(fit: Fit) -> bool:
    interval = profile_interval(fit, "beta")
    return interval.lower <= (fit.layout.family == WEIBULL) <= interval.upper


def caveats(fit: Fit | None, maintain: bool) -> tuple[Message, ...]:
    """What to add to the advice to maintain, or not to. It may take many refits."""
    if fit is None or not fit.free or fit.best is not fit:
        return ()
    if "beta" not in fit.free:
        return Message("The wear-out shape β was set, not estimated.", "wear_set"), _AS_EXACT
    if not _wear_is_open(fit):
        return (_AS_EXACT,)
    risk = "PM may save nothing" if maintain else "PM may yet pay"
    fact = f"The data do not show whether the equipment wears out, so {risk}."
    return Message(fact, "wear_open"), _AS_EXACT
