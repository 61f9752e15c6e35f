"""The options of `read_events` as flags of the command line, and back."""

from __future__ import annotations

import argparse
import re
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vamlab.data.events import several
from vamlab.data.reading import answers
from vamlab.data.reading.layouts import LAYOUTS
from vamlab.data.reading.questions import Options, merged
from vamlab.data.reading.sources import read_content

_FILES = {
    "pm_file": "the PMs, if they are in a file of their own",
    "register": "every system, failed or not, with any class or commissioning date",
    "covariates": "a second table: system[,time],x1,...",
}
OPTIONS = (*_FILES, *answers.OPTIONS)
_PAIRS = {
    "columns": ("ROLE=NAME", "as in time=Hours; type= for none; register.new=Installed"),
    "types": ("CODE=TYPE", "as in PM01=CM PM06=ignore -1=END"),
    "keep": ("COLUMN=VALUE", "keep only these rows, as in Plant=North"),
    "drop": ("COLUMN=VALUE", "leave out these rows, as in Status=CAN"),
}
_VALUES = {
    "origin": "when the systems were new: a date, 'first', or 'unknown' for long ago",
    "start": "nothing was recorded before this time; or 'first'",
    "end": "the end of observation, or 'last'",
    "pm_rhythm": "the period of PMs before the start, or 'none' (default: as recorded)",
    "unit": "the unit of time",
    "layout": ", ".join(LAYOUTS),
    "decimal": "the decimal mark",
    "separator": "the character between columns, or 'tab'",
    "encoding": "as in cp1252",
}
_SWITCHES = {
    "gaps": "times are gaps, not ages",
    "grouped": "counts are totals since the row before",
    "dayfirst": "01/02 is 1 February",
    "merge_repeats": "count same-day repeats once",
    "skip_unreadable": "skip and report bad rows",
}


def flag(option: str) -> str:
    """The flag for a Python option."""
    return f"--{option.replace('_', '-')}"


def shielded(argument: str) -> str:
    """argparse would take -1=END for a flag, but not if it opens with a space."""
    return f" {argument}" if re.match(r"-[\d.]+=", argument) else argument


def pair(text: str) -> tuple[str, str]:
    """Split NAME=VALUE."""
    name, equals, value = text.rpartition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not like NAME=VALUE")
    return name.strip(), value


def add_to(parser: argparse.ArgumentParser) -> None:
    """Give a parser the flags. Those that take pairs can be repeated."""
    add = parser.add_argument_group("reading the log").add_argument
    add("--answers", metavar="FILE", help="answers saved from the app's import step")
    for name, about in _FILES.items():
        add(flag(name), metavar="FILE", help=about)
    for name, (form, about) in _PAIRS.items():
        add(flag(name), type=pair, nargs="+", action="extend", metavar=form, help=about)
    for name, about in _VALUES.items():
        add(flag(name), help=about)
    for name, about in _SWITCHES.items():
        add(flag(name), action=argparse.BooleanOptionalAction, help=about)
    add(
        "--sheet",
        action="append",
        help="the sheet of a workbook; PM=NAME or register=NAME for theirs",
    )


def _as_dict(option: str, pairs: list[tuple[str, str]]) -> dict[str, Any]:
    if option == "types":
        return {code: meaning or None for code, meaning in pairs}
    found: dict[str, Any] = {}
    for name, value in pairs:
        file, _, key = name.rpartition(".") if option == "columns" else ("", "", name)
        entries = found.setdefault(file, {}) if file else found
        if option == "columns" and value in ("", *several(entries.get(key) or value)):
            entries[key] = value or None
        else:
            entries[key] = [*several(entries.get(key, [])), value]
    return found


def options_of(arguments: argparse.Namespace) -> Options:
    """The options that the flags give, over any saved answers."""
    options = {it: getattr(arguments, it) for it in OPTIONS if getattr(arguments, it) is not None}
    for name in options.keys() & _PAIRS:
        options[name] = _as_dict(name, options[name])
    for name in options.keys() & _FILES:
        options[name] = str(Path(options[name]).resolve())
    if options.get("separator") in ("tab", r"\t"):
        options["separator"] = "\t"
    for given in options.pop("sheet", []):
        key, _, sheet = given.partition("=")
        named = sheet and key in ("log", "CM", "PM", "register")
        options = merged(options, {"sheet": {key: sheet} if named else given})
    saved = (
        answers.loads(read_content(Path(arguments.answers))).options if arguments.answers else {}
    )
    return merged(saved, options)


def _pairs(entries: Mapping[Any, Any], prefix: str = "") -> list[str]:
    found = []
    for key, given in entries.items():
        if isinstance(given, Mapping):
            found += _pairs(given, f"{key}.")
        else:
            found += [
                f"{prefix}{key}={'' if it is None else it}" for it in several(given) or [None]
            ]
    return found


def _quoted(word: str) -> str:
    """Double quotes, which every shell takes, unless a Unix one would expand what they hold."""
    if re.fullmatch(r"[-\w=.:/]+", word):
        return word
    return shlex.quote(word) if re.search(r'["$`\\!]', word) else f'"{word}"'


def written(options: Options) -> str:
    """Options as they are typed on the command line."""
    words = []
    for name, value in options.items():
        if isinstance(value, bool):
            words.append(flag(name if value else f"no_{name}"))
        elif name in _PAIRS:
            words += [flag(name), *_pairs(value)]
        else:
            for it in _pairs(value) if isinstance(value, Mapping) else [str(value)]:
                words += [flag(name), "tab" if it == "\t" else it]
    return " ".join(map(_quoted, words))
