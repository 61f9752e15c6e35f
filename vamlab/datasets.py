"""The bundled data sets."""

from collections.abc import Mapping
from dataclasses import replace
from importlib.resources import files
from typing import Any, NamedTuple

from vamlab.data.events import Events
from vamlab.data.reading.reader import read_events
from vamlab.errors import DataError, listing

__all__ = ["load", "names"]

_EDF = (
    "from an EDF power station (Doyen's report on Brown-Proschan maintenance, Table 1). "
    "The unit of time is confidential; failures before START were not recorded."
)
_U1_CAVEAT = (
    " The table prints 21 failures for U1 where the author's slides count 24, so these data give "
    "β 2.17 and p 0.65, not the published 1.94 and 0.61."
)


class Bundled(NamedTuple):
    """A data set's title, files and description."""

    title: str
    files: tuple[str, ...]
    description: str
    options: Mapping[str, Any] = {}  # for `read_events`


BUNDLED = {
    "edf_u2": Bundled("EDF unit U2", ("edf_u2",), f"Unit U2, {_EDF}"),
    "edf_u1": Bundled("EDF unit U1", ("edf_u1",), f"Unit U1, {_EDF}{_U1_CAVEAT}"),
    "edf": Bundled("EDF, both units", ("edf_u1", "edf_u2"), f"Units U1 and U2, {_EDF}{_U1_CAVEAT}"),
    "two_systems": Bundled(
        "Two systems (simulated)",
        ("two_systems",),
        "Simulated by Brenière (thesis, Table 1.2): ARAinf repairs, α 1, β 2.5, ρ 0.7.",
    ),
    "simulated_fleet": Bundled(
        "Fleet with a load (simulated)",
        ("simulated_fleet",),
        "Simulated: 12 pumps over 20,000 hours with a PM every 4,000; η 2,500 hours, β 2.5, "
        "ARAinf repairs with ρ 0.3, BP maintenance with p 0.7, and γ 1 for the load.",
    ),
    "simulated_plant": Bundled(
        "Plant's work orders (simulated)",
        ("simulated_plant",),
        "Simulated: six years of work orders for 24 machines that were already in service. The "
        "pumps wear, and 8 in 10 PMs renew them; the fans wear, and every PM renews them; "
        "the drives fail at random. Pump P-04 fails 3.5 times as often as the others.",
        {"start": "2019-01-01", "end": "2024-12-31", "origin": "unknown"},
    ),
}


def bundled_file(name: str) -> bytes:
    """The contents of a bundled CSV file."""
    return files("vamlab.data").joinpath("bundled", f"{name}.csv").read_bytes()


def names() -> list[str]:
    """Return the names that `load` accepts."""
    return list(BUNDLED)


def load(name: str) -> Events:
    """Return a bundled data set. Its `description` gives its origin."""
    if name not in BUNDLED:
        raise DataError(
            f"There is no data set {name!r}. Choose from: {listing(BUNDLED)}.", "unknown_data_set"
        )
    first, *others = map(bundled_file, BUNDLED[name].files)
    content = first + b"".join(other.partition(b"\n")[2] for other in others)
    events = read_events(content, **BUNDLED[name].options)
    return replace(events, description=BUNDLED[name].description)
