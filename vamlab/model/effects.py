"""The table of effects: what a maintenance does. `engine.states.maintain` applies them."""

import re
from typing import NamedTuple

from vamlab.errors import ModelError
from vamlab.model import codes, parameters
from vamlab.model.codes import Pace

WHOLE_LIFE = 10**6
LONGEST_MEMORY = 1000
# The parameters that an effect can have, and their places among an action's slots.
EFFECT_PARAMETERS = {
    "rho": (parameters.RHO, codes.RHO),
    "ratio": (parameters.RATIO, codes.RATIO),
    "p": (parameters.P, codes.P),
}


class Effect(NamedTuple):
    """One row of the table of effects."""

    renews: bool = False
    hidden: bool = False  # renews with probability p, unobserved
    memory: int = 0  # the number of gaps multiplied by 1 - rho
    pace: Pace = Pace.STEADY
    on_intensity: bool = False
    parameters: tuple[str, ...] = ()  # without "rho", rho is 1

    @property
    def acts(self) -> bool:
        """Whether it can change the system at all."""
        return self != Effect()

    @property
    def acts_on_age_alone(self) -> bool:
        """Whether the age and the newest gap are all that it reads and changes."""
        return self.memory in (0, 1, WHOLE_LIFE) and not (self.pace or self.on_intensity)

    @property
    def forgets(self) -> bool:
        """Whether, repeated, it erases the distant past."""
        return self.renews or self.hidden or (self.memory == WHOLE_LIFE and self.acts_on_age_alone)


EFFECTS = {
    "ABAO": Effect(),
    "AGAN": Effect(renews=True),
    "BP": Effect(hidden=True, parameters=("p",)),
    "AGAP": Effect(memory=1),
    "QAGAN": Effect(memory=WHOLE_LIFE),
    "QR": Effect(memory=WHOLE_LIFE, pace=Pace.GEOMETRIC, parameters=("ratio",)),
    "GQR-sqrt": Effect(memory=WHOLE_LIFE, pace=Pace.SQUARE_ROOT, parameters=("ratio",)),
    "GQR-log": Effect(memory=WHOLE_LIFE, pace=Pace.LOGARITHMIC, parameters=("ratio",)),
}


def parse_effect(name: object) -> tuple[str, Effect]:
    """Return the usual spelling of an effect's name, and the effect."""
    text = name.replace(" ", "").replace("∞", "inf").lower() if isinstance(name, str) else ""
    for known, effect in EFFECTS.items():
        if text == known.lower():
            return known, effect
    if match := re.fullmatch(r"(ara|ari)(inf|[1-9][0-9]*)", text):
        family, gaps = match.groups()
        if gaps != "inf" and int(gaps) > LONGEST_MEMORY:
            raise ModelError(
                f"{name} remembers over {LONGEST_MEMORY} gaps: use {name!s:.3}inf.",
                "memory_too_long",
                name=name,
            )
        memory = WHOLE_LIFE if gaps == "inf" else int(gaps)
        effect = Effect(memory=memory, on_intensity=family == "ari", parameters=("rho",))
        return family.upper() + gaps, effect
    if text.count("+") == 1:
        (speed_name, speed), (age_name, age) = map(parse_effect, text.split("+"))
        if not speed.pace or age.pace or age.on_intensity or not age.memory:
            raise ModelError(
                f"{name!r} is not defined. A sum is a change of speed (QR, GQR-sqrt, GQR-log) "
                "followed by a change of age (ARA1, ARA2, ... ARAinf), as in 'GQR-log+ARAinf'.",
                "undefined_sum",
                name=name,
            )
        parameters = speed.parameters + age.parameters
        return f"{speed_name}+{age_name}", age._replace(pace=speed.pace, parameters=parameters)
    raise ModelError(
        f"Unknown effect {name!r}. Choose from: {', '.join(EFFECTS)}, ARA1, ARA2, ... ARAinf, "
        "ARI1, ... ARIinf, or a sum such as GQR-log+ARAinf.",
        "unknown_effect",
        name=name,
    )
