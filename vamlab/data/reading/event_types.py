"""The type column: words, R VAM's numbers, or codes that the user explains."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vamlab.data.events import CM, END, NEW, PAUSE, PM, START, TYPES
from vamlab.data.reading import values
from vamlab.data.reading import vocabulary as words
from vamlab.data.reading.columns import Column, in_sequence, last_rows
from vamlab.data.reading.questions import Options, question
from vamlab.data.reading.tables import Table
from vamlab.data.reading.vocabulary import TYPE_OF_WORD, plain
from vamlab.data.report import name_rows
from vamlab.errors import DataError, listing

# Beyond the types of event: left out on request; not understood; VAM's 0 (START or END); the end
# of a repair; a time up to which the system was watched; a row that only names a system.
IGNORE, UNKNOWN, VAM_ZERO, RESTORED, SEEN, IDLE = range(-1, -7, -1)
MARKERS = (NEW, START, END, PAUSE)
Meaning = tuple[int, str | None]
OTHERS = "*"


def code_key(code: Any) -> str:
    """A code in the form in which codes are compared."""
    text = (values.label(code) or "").replace("−", "-").casefold()
    if re.fullmatch(r"[-+]?\d(\.\d+)?e[-+]\d\d", text):
        text = values.label(float(text)) or text
    return re.sub(r"^\+?(-?\d+)[.,]0+$", r"\1", text)


def meaning_of(word: Any) -> Meaning:
    """What a word such as "CM", "PM:overhaul" or "ignore" means."""
    name, _, kind = str(word).partition(":")
    if word is None or plain(name) == "ignore":
        return IGNORE, None
    known = TYPE_OF_WORD | {"restored": RESTORED}
    return known.get(plain(name), UNKNOWN), kind.strip() or None


def given_meanings(types: Any) -> dict[str, Meaning]:
    """The meanings that the user gave, by the key of their code."""
    if not isinstance(types, Mapping | None):
        remedy = "Give a dict from codes to meanings, as in types={'REV': 'PM'}."
        raise DataError("The types of event are unclear.", "bad_option", remedy, ["types"])
    for word in (types or {}).values():
        if meaning_of(word)[0] == UNKNOWN:
            allowed = f"{listing(TYPES)}, RESTORED, 'PM:kind' or 'ignore'"
            raise DataError(f"A code can mean {allowed}, not {word!r}.", "bad_option")
    return {code_key(code): meaning_of(word) for code, word in (types or {}).items()}


def usual_meanings(codes: list[str]) -> dict[str, Meaning]:
    """The meaning of those codes that leave no doubt."""
    meanings: dict[str, Meaning] = {
        code: (TYPE_OF_WORD[plain(code)], None) for code in codes if plain(code) in TYPE_OF_WORD
    }
    if any(it[0] == CM and plain(code) not in words.VAGUE for code, it in meanings.items()):
        meanings = {code: it for code, it in meanings.items() if plain(code) not in words.VAGUE}
    if CM not in (meaning[0] for meaning in meanings.values()):
        # The papers' c, the start of the record, could then as well stand for corrective.
        meanings = {code: it for code, it in meanings.items() if plain(code) != "c"}
        if "f" in map(plain, codes):  # and their T for true
            meanings = {code: it for code, it in meanings.items() if plain(code) != "t"}
    else:
        meanings |= {code: (RESTORED, None) for code in codes if plain(code) in words.BACK_UP}
    keys = {code: code_key(code) for code in codes}
    if "-1" in keys.values():
        pms = {key for key in keys.values() if key.isdigit() and key != "0"}
        vam: dict[str, Meaning] = {key: (PM, key if len(pms) > 1 else None) for key in pms}
        vam |= {"-1": (CM, None), "0": (VAM_ZERO, None)}
        meanings |= {code: vam[key] for code, key in keys.items() if key in vam}
    return meanings


def read_types(table: Table, types: Any, of_file: Meaning | None) -> None:
    """Give each row its type and kind, dropping those that are ignored or unreadable."""
    if "type" not in table.roles:
        if not of_file and not table.lists_systems:
            table.remark("There is no type column, so every row is a failure.", "all_failures")
        table.parsed["type"], table.parsed["kind"] = of_file or (CM, None)
        return
    column, given = table.column(table.roles["type"]), given_meanings(table.implied or types)
    names = [*column.levels, ""]
    usual = usual_meanings(names)
    if given.get("-1", (CM,))[0] != CM:  # these are not VAM's numbers, then
        usual = {name: it for name, it in usual.items() if not values.is_number(name)}
    if of_file and of_file[0] != CM:
        own = {
            name: (of_file[0], name or of_file[1])
            for name in names
            if usual.get(name, (CM,))[0] in (CM, RESTORED)
        }
        usual |= own
    unsaid = [name for name in usual if code_key(name) not in given and OTHERS not in given]
    _doubt_minus_one(table, column, unsaid)
    usual |= _repairs_that_end_failures(table, column, usual, unsaid)
    for name in (name for name in unsaid if plain(name) == "c"):
        fact = (
            f"The type {name!r} was read as the start of the record, not as a corrective "
            "maintenance."
        )
        table.remark(fact, "c_is_start")

    def meaning(name: str) -> Meaning:
        worded = usual.get(name) if not values.is_number(name) else None
        found = given.get(code_key(name)) or worded or given.get(OTHERS) or usual.get(name)
        return found or (UNKNOWN, None)

    meanings = list(map(meaning, names))
    type_ = np.array([it[0] for it in meanings])[column.codes]
    kinds = np.array([it[1] for it in meanings], dtype=object)[column.codes]
    table.parsed["kind"] = pd.Series(kinds, dtype=object)
    if (blank := column.codes < 0).any():
        type_[blank & ~table.column(table.roles["time"]).present & table.alone] = IDLE
    table.parsed["type"] = type_
    if (unknown := type_ == UNKNOWN).any():
        _ask_for_meanings(table, column, unknown)
    table.drop(table.parsed["type"].to_numpy() == IGNORE, "type ignored as asked", by=column.name)


def _as_typed(code: str) -> Any:
    return int(code_key(code)) if re.fullmatch(r"0|-?[1-9]\d*", code_key(code)) else code


def _doubt_minus_one(table: Table, column: Column, unsaid: list[str]) -> None:
    """R's VAM writes -1 for a failure, and SAS for the end of a record."""
    keys = [code_key(it) for it in column.levels]
    if "-1" not in map(code_key, unsaid) or len(keys) == 1:
        return
    marked, owner = column.amounts == -1, table.owner
    last = last_rows(owner, table.column(table.roles["time"]).amounts)
    if (marked & ~last).any() or ("0" in keys and marked.sum() <= owner.max()):
        return
    ends: Options = {
        "types": {-1: "END", **({1: "CM"} if set(keys) == {"-1", "1"} else {OTHERS: "CM"})}
    }
    raise question(
        f"In {column.name!r}, -1 occurs only on a system's last row.",
        "which_codes",
        {
            "it ends the record, as in SAS": ends,
            "it is a failure, as in VAM": {"types": {-1: "CM"}},
        },
    )


def _repairs_that_end_failures(
    table: Table, column: Column, usual: dict[str, Meaning], unsaid: list[str]
) -> dict[str, Meaning]:
    """Beside "Failure", "Repair" may be the end of that failure, not one more."""
    repairs = [it for it in unsaid if plain(it) in words.REPAIRED and usual[it][0] == CM]
    failures = [it for it in usual if usual[it][0] == CM and it not in repairs]
    if not (repairs and failures):
        return {}
    failed, repaired = (
        np.array([name in names for name in (*column.levels, "")])[column.codes]
        for names in (failures, repairs)
    )
    times = np.where(failed | repaired, table.column(table.roles["time"]).amounts, np.nan)
    earlier, later = in_sequence(
        table.owner, np.where(repaired, np.nextafter(times, np.inf), times)
    )
    paired = (failed[earlier] & repaired[later]).sum()
    if paired == repaired.sum() and paired >= max(2, 0.7 * failed.sum()):
        return dict.fromkeys(repairs, (RESTORED, None))
    if paired > 0.75 * repaired.sum():
        raise question(
            f"{repairs[0]!r} mostly follows {failures[0]!r}, so the two may be one failure.",
            "which_codes",
            {
                "it ends the failure before it": {"types": dict.fromkeys(repairs, "RESTORED")},
                "it is another failure": {"types": dict.fromkeys(repairs, "CM")},
            },
        )
    return {}


def _two_codes(table: Table, column: Column) -> dict[str, Options]:
    """The usual readings of a column such as 0 and 1, or F and S, the likeliest first."""
    first, second = sorted(column.levels, key=lambda it: code_key(it) not in words.YES | {"f"})
    last = last_rows(table.owner, table.column(table.roles["time"]).amounts)
    ends = [last[column.labels == code].all() for code in (first, second)]
    if ends[0] > ends[1] or (
        ends[0] == ends[1] and column.says(words.SURVIVALS) and code_key(first) != "f"
    ):
        first, second = second, first
    others = {"END": "ends the record", "PM": "is a PM"}
    if column.says(words.OUTCOME_HEADERS | words.STATUS) or "start" in table.roles:
        del others["PM"]
    return {
        f"{a} is a failure and {b} {does}": {"types": {_as_typed(a): "CM", _as_typed(b): other}}
        for other, does in others.items()
        for a, b in ((first, second), (second, first))
    }


def _likely_meaning(table: Table, marked: Any) -> str:
    """An end is every system's last row, and PMs keep a rhythm."""
    times, owner = table.column(table.roles["time"]).amounts, table.owner
    for meaning, sign in (("END", 1), ("START", -1)):
        once = marked.sum() == owner.max() + 1 < len(marked)
        if once and last_rows(owner, sign * times)[marked].all() and (sign > 0 or owner.any()):
            return meaning
    earlier, later = in_sequence(owner, np.where(marked, times, np.nan))
    gaps = pd.Series(times[later] - times[earlier]).groupby(owner[later])
    return (
        "PM"
        if len(later) > 3 and not marked.all() and (gaps.std() / gaps.mean()).median() < 0.3
        else "CM"
    )


def _ask_for_meanings(table: Table, column: Column, unknown: Any) -> None:
    names = np.append(column.levels, "")[column.codes]
    codes = list(dict.fromkeys(names[unknown]))
    if (
        unknown.all()
        and len(codes) == len(column.levels) == 2
        and all(len(it) == 1 or code_key(it) in words.YES | words.NO for it in codes)
    ):
        fact = (
            f"The type column has only {' and '.join(sorted(codes))}, and logs differ on which is "
            "a failure."
        )
        raise question(fact, "which_codes", _two_codes(table, column))
    if table.skip_unreadable and not unknown.all():
        table.drop(unknown, f"unknown type {listing(map(repr, codes), 4)}")
        return
    places = [
        f"{repr(code) if code else 'a blank'} ({name_rows(table.lines[names == code][:3])}"
        f"{', ...' if (names == code).sum() > 3 else ''})"
        for code in codes[:12]
    ]
    guesses = {_as_typed(it): _likely_meaning(table, names == it) for it in codes[:12]}
    guesses |= {OTHERS: "CM"} if codes[12:] else {}
    choices: dict[str, Options] = {"that is what they mean": {"types": guesses}}
    if unknown.all():
        choices[f"{column.name!r} is not the type of event"] = {"columns": {"type": None}}
    elif unknown.mean() < 0.01:
        choices["those rows are broken"] = {"skip_unreadable": True}
    raise question(
        f"Unknown type of event: {listing(places + codes[12:], 12)}.",
        "unknown_types",
        choices,
        also="Check each: a code can mean 'CM', 'PM', 'END' or 'ignore'.",
        codes=codes,
    )
