"""An analysis as one JSON file. docs/saving.md describes the format."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from vamlab.data.covariates import Covariates
from vamlab.data.events import SECONDS_PER_UNIT, TYPES, Events, Rows
from vamlab.data.reading.assemble import assemble
from vamlab.data.reading.sources import read_content
from vamlab.data.rows import DETAILS
from vamlab.engine.engine import Engine
from vamlab.errors import DataError, require_instance
from vamlab.estimation.estimates import Constraints
from vamlab.estimation.fitting import Fit
from vamlab.estimation.search import Peak
from vamlab.files import write_atomically
from vamlab.model.layout import Layout
from vamlab.model.model import Model

FORMAT, VERSION = "vamlab-analysis", 2
DEGRADATION_FORMAT = "vamlab-degradation"
# What a file holds, and the function and the panel that open it.
_HOMES = {
    FORMAT: ("the analysis of a log", "vamlab.load", "Explore"),
    DEGRADATION_FORMAT: ("a degradation fit", "vamlab.degradation.load", "Degradation"),
}
Saved = TypeVar("Saved")


def is_analysis(content: bytes) -> bool:
    """Whether a file opens like a saved analysis."""
    return content.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{")


def _stored_name(name: str) -> str:
    # alpha itself can be too small for a float.
    return f"log_{name}" if name in ("alpha", "alpha_pm") else name


def _dump_theta(layout: Layout, theta: Any) -> dict[str, float]:
    return {_stored_name(name): float(theta[layout.slots[name]]) for name in layout.names}


def _listed(column: Any) -> list[Any]:
    """JSON has no NaN or infinity, so they are null."""
    return [
        None if isinstance(it, float) and not math.isfinite(it) else it for it in column.tolist()
    ]


def dump_covariates(table: Covariates) -> dict[str, Any]:
    """Covariates as they are stored."""
    return {
        "system": table.system.tolist(),
        "time": table.time.tolist(),
        "values": dict(zip(table.names, table.values.T.tolist())),
        "indicators": dict(table.indicators),
    }


def _dump_events(events: Events) -> dict[str, Any]:
    rows = events.rows
    return {
        "description": events.description,
        "unit": events.unit,
        "systems": events.systems,
        "kinds": events.kinds,
        "origins": None if events.origins is None else events.origins.tolist(),
        "system": rows.system.tolist(),
        "time": rows.time.tolist(),
        "type": np.array(TYPES)[rows.type].tolist(),
        "kind": rows.kind.tolist(),
        "covariates": dump_covariates(events.covariate_table),
        "details": {
            it: _listed(events.detail(it)) for it in DETAILS if events.detail(it) is not None
        },
        "labels": dict(events.labels),
        "origin_unknown": events.origin_unknown,
        "pm_rhythm": None if events.pm_rhythm is None else _listed(events.pm_rhythm),
        "resolution": events.resolution,
        "taken_as_new": events.taken_as_new,
    }


def dumps(fit: Fit, settings: Mapping[str, str] | None = None) -> bytes:
    """The contents of the file for a fit, with what was typed in the app."""
    require_instance(
        fit,
        Fit,
        "an analysis holds a fit from vamlab.fit, and no other result (see degradation.save)",
    )
    layout, model, constraints = fit.layout, fit.model, fit.constraints
    described = {**vars(model), "pm": dict(model.pm) if isinstance(model.pm, Mapping) else model.pm}
    document = {
        "format": FORMAT,
        "version": VERSION,
        "model": described,
        "params": _dump_theta(layout, fit.theta),
        "estimated": fit.free,
        "fixed": {_stored_name(name): value for name, value in constraints.fixed.items()},
        "bounds": {
            _stored_name(name): [end if math.isfinite(end) else None for end in pair]
            for name, pair in constraints.ranges.items()
        },
        "maxima": [_dump_theta(layout, peak.theta) for peak in fit.peaks],
        "events": _dump_events(fit.events),
        **({"settings": dict(settings)} if settings else {}),
    }
    return as_json(document)


def as_json(document: dict[str, Any]) -> bytes:
    """A line for each key."""
    lines = (
        f"{json.dumps(key)}:{json.dumps(it, separators=(',', ':'), allow_nan=False)}"
        for key, it in document.items()
    )
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def require_replaceable(path: str | os.PathLike[str], kind: str = FORMAT) -> None:
    """Refuse a path that holds something other than an analysis, such as the log itself."""
    target = Path(path).expanduser()
    with suppress(OSError):  # the write then says what is wrong with the place
        if target.is_file():
            with target.open("rb") as file:
                start = file.read(4096)
            if start and not (is_analysis(start) and kind.encode() in start):
                raise DataError(
                    f"{path} is not a saved analysis, so it is kept. Save under another name.",
                    "not_replaceable",
                )


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    """Save a fit with its data and model.

    An earlier analysis at `path` is replaced whole or not at all; any other file is kept.
    """
    require_replaceable(path)
    write_atomically(path, dumps(fit))


def _require(condition: Any, problem: str) -> None:
    if not condition:
        raise ValueError(problem)


def load_covariates(stored: dict[str, Any], size: int) -> Covariates:
    """The inverse of `dump_covariates`, for `size` systems."""
    if not stored["values"]:
        return Covariates()
    system, time = np.array(stored["system"], np.int64), np.array(stored["time"], float)
    values = np.array(list(stored["values"].values()), float).T
    _require(len(system) == len(time) == len(values), "covariate columns differ in length")
    _require(np.isfinite(values).all() and (time >= 0).all(), "a covariate is not a number")
    _require(np.array_equal(system[time == 0], np.arange(size)), "a system has no covariates at 0")
    _require(
        (np.lexsort((time, system)) == np.arange(len(time))).all(), "covariates are not sorted"
    )
    indicators = {name: tuple(columns) for name, columns in stored["indicators"].items()}
    return Covariates(tuple(stored["values"]), system, time, values, indicators)


def _texts(column: list[Any]) -> tuple[str | None, ...]:
    return tuple(None if it is None else str(it) for it in column)


def _load_events(stored: dict[str, Any]) -> Events:
    systems, kinds = (tuple(map(str, stored[key])) for key in ("systems", "kinds"))
    codes = {name: code for code, name in enumerate(TYPES)}
    rows = Rows(
        np.array(stored["system"], np.int64),
        np.array(stored["time"], float),
        np.array([codes[name] for name in stored["type"]], np.int64),
        np.array(stored["kind"], np.int64),
    )
    _require({column.shape for column in rows} == {(len(rows.time),)}, "columns differ in length")
    _require(np.array_equal(np.unique(rows.system), np.arange(len(systems))), "a system is unknown")
    _require(rows.kind.min() >= -1 and rows.kind.max() < len(kinds), "a kind is unknown")
    _require(np.isfinite(rows.time).all(), "a time is not a number")
    origins: Any = None if stored["origins"] is None else np.array(stored["origins"], float)
    dated = origins is not None
    _require(
        not dated or (np.shape(origins) == (len(systems),) and stored["unit"] in SECONDS_PER_UNIT),
        "the dates are incomplete",
    )
    details = {
        name: np.array(_texts(column), object) if name == "mode" else np.array(column, float)
        for name, column in stored["details"].items()
    }
    _require(details.keys() <= set(DETAILS), "a column is unknown")
    _require(
        all(it.shape == rows.time.shape for it in details.values()), "columns differ in length"
    )
    _require(("earliest" in details) == ("latest" in details), "an interval is incomplete")
    labels = {name: _texts(column) for name, column in stored["labels"].items()}
    _require(all(len(it) == len(systems) for it in labels.values()), "a system has no label")
    rhythm, resolution = stored["pm_rhythm"], stored["resolution"]
    if rhythm is not None:
        rhythm = np.array([math.inf if it is None else it for it in rhythm], float)
        _require(rhythm.shape == (len(systems),) and (rhythm > 0).all(), "a PM period is wrong")
    _require(resolution is None or 0 < resolution < math.inf, "the resolution is wrong")
    return replace(
        assemble(systems, kinds, rows, np.arange(1, len(rows.time) + 1), details),
        labels=labels,
        origin_unknown=bool(stored["origin_unknown"]),
        pm_rhythm=rhythm,
        resolution=resolution,
        taken_as_new=bool(stored.get("taken_as_new")),
        covariate_table=load_covariates(stored["covariates"], len(systems)),
        origins=origins,
        unit=stored["unit"] and str(stored["unit"]),
        description=str(stored["description"]),
    )


def _load_fit(document: dict[str, Any]) -> Fit:
    if document["version"] == 1:
        _from_version_1(document)
    events = _load_events(document["events"])
    engine = Engine.of(Model(**document["model"]), events)
    layout = engine.layout
    names = {_stored_name(name): name for name in layout.names}

    def peak(stored: dict[str, float]) -> Peak:
        theta = layout.blank.copy()
        for key, name in names.items():
            theta[layout.slots[name]] = (
                stored[key] if key != name else layout.parameter(name).checked(stored[key])
            )
        _require(np.isfinite(theta).all(), "a parameter is not a number")
        return Peak(engine.value(theta), theta)

    constraints = Constraints(
        {names[key]: float(value) for key, value in document["fixed"].items()},
        {
            names[key]: (
                -math.inf if low is None else float(low),
                math.inf if high is None else float(high),
            )
            for key, (low, high) in document["bounds"].items()
        },
    )
    free = tuple(names[_stored_name(name)] for name in document["estimated"])
    point, peaks = peak(document["params"]), tuple(map(peak, document["maxima"]))
    _require(peaks, "it lists no maximum")
    return Fit(layout.model, events, point.value, point.theta, constraints, free, peaks)


def _from_version_1(document: dict[str, Any]) -> None:
    """Version 1 kept a text column only as indicators, which do not name its first value."""
    events = document["events"]
    events.update(details={}, labels={}, origin_unknown=False, pm_rhythm=None, resolution=None)
    table = load_covariates(events["covariates"], len(events["systems"]))
    for name, columns in table.indicators.items():
        levels = np.array(["(other)", *(it.removeprefix(f"{name}_") for it in columns)])
        codes = (table.columns(columns) @ np.arange(1, len(levels))).astype(int)
        if not np.diff(codes)[np.diff(table.system) == 0].any():
            events["labels"][name] = levels[codes[table.time == 0]].tolist()


def load(source: Any) -> Fit:
    """Reopen an analysis, from a path or a file object, saved by `save` or from the app."""
    return load_with_settings(source)[0]


def load_with_settings(source: Any) -> tuple[Fit, dict[str, str]]:
    """An analysis's fit, and what was typed in the app."""

    def build(document: dict[str, Any]) -> tuple[Fit, dict[str, str]]:
        settings = document.get("settings", {})
        _require(all(isinstance(it, str) for it in settings.values()), "a setting is not text")
        return _load_fit(document), settings

    return open_document(source, FORMAT, VERSION, build)


def open_document(
    source: Any, kind: str, newest: int, build: Callable[[dict[str, Any]], Saved]
) -> Saved:
    """What `build` makes of a file of that kind, with a clear error if it is not one."""
    # An analysis can be larger than the log it came from, so the reader's limit does not apply.
    content = read_content(source, limited=False)
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise DataError(
            f"This is not a complete vamlab analysis ({error}). Use another copy.",
            "damaged_analysis",
        ) from None
    found = str(document.get("format")) if isinstance(document, dict) else ""
    if found != kind and found in _HOMES:
        what, function, panel = _HOMES[found]
        raise DataError(
            f"This file holds {what}.",
            "other_kind_of_analysis",
            f"Open it with {function}.",
            ["source"],
            by_hand=f"Open it under “{panel}”.",
        )
    if found != kind:
        raise DataError(
            "This JSON file is not a vamlab analysis. Give a log as CSV or a workbook.",
            "not_an_analysis",
        )
    if document.get("version") not in range(1, newest + 1):
        raise DataError(
            f"The analysis has format version {document.get('version')!r}, and this vamlab reads "
            f"up to version {newest}. Upgrade vamlab.",
            "newer_analysis",
        )
    try:
        return build(document)
    except (KeyError, ValueError, TypeError, AttributeError, IndexError, OverflowError) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise DataError(
            f"The analysis is damaged: {cause}. Use another copy.", "damaged_analysis"
        ) from None
