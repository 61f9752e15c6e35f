"""The type column: words, R VAM's numbers, or codes that the user explains."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from vamlab.compiled import Ints
from vamlab.data.events import CM, PM, TYPES
from vamlab.data.reading import values
from vamlab.data.reading.tables import Table
from vamlab.data.reading.vocabulary import TYPE_OF_WORD, plain
from vamlab.data.report import name_rows
from vamlab.errors import DataError, listing

# Beyond the types of event: left out on request, not understood, and VAM's 0 (START or END).
IGNORE, UNKNOWN, VAM_ZERO = -1, -2, -3
Meaning = tuple[int, str | None]


def _key(code: Any) -> str:
    text = (values.label(code) or "").replace("−", "-").casefold()
    return re.sub(r"^\+?(-?\d+)[.,]0+$", r"\1", text)


def _meaning(word: Any) -> Meaning:
    name, _, kind = str(word).partition(":")
    if word is None or plain(name) == "ignore":
        return IGNORE, None
    if plain(name) not in TYPE_OF_WORD:
        raise DataError(
            f"types= maps codes to {listing(TYPES)}, 'PM:kind' or 'ignore', not {word!r}."
        )
    return TYPE_OF_WORD[plain(name)], kind.strip() or None


def usual_meanings(codes: list[str]) -> dict[str, Meaning]:
    """The meaning of those codes that leave no doubt."""
    meanings: dict[str, Meaning] = {
        code: (TYPE_OF_WORD[plain(code)], None) for code in codes if plain(code) in TYPE_OF_WORD
    }
    if CM not in (meaning[0] for meaning in meanings.values()):
        # The papers' c, the start of the record, could then as well stand for corrective.
        meanings = {code: it for code, it in meanings.items() if plain(code) != "c"}
    keys = {code: _key(code) for code in codes}
    if "-1" in keys.values():
        pms = {key for key in keys.values() if key.isdigit() and key != "0"}
        vam: dict[str, Meaning] = {key: (PM, key if len(pms) > 1 else None) for key in pms}
        vam |= {"-1": (CM, None), "0": (VAM_ZERO, None)}
        meanings |= {code: vam[key] for code, key in keys.items() if key in vam}
    return meanings


def read_types(table: Table, types: Mapping[Any, str | None] | None) -> tuple[Ints, Any]:
    """Drop the rows that are ignored or unreadable. Return the others' types and kinds."""
    if "type" not in table.roles:
        table.remarks.append("There is no type column, so every row is a failure.")
        return np.full(len(table.lines), CM), np.full(len(table.lines), None)
    codes, found = values.distinct(table["type"])
    names = [values.label(cell) or "" for cell in found]
    if not isinstance(types, Mapping | None):
        raise DataError("types= takes a dict from codes to meanings, as in {'REV': 'PM'}.")
    given = {_key(code): _meaning(word) for code, word in (types or {}).items()}
    usual = usual_meanings(names)
    table.remarks += [
        f"The type {name!r} was read as the start of the record, not as a corrective maintenance."
        for name in usual
        if plain(name) == "c" and _key(name) not in given
    ]
    meanings = [given.get(_key(name)) or usual.get(name, (UNKNOWN, None)) for name in names]
    type_ = np.array([meaning[0] for meaning in meanings])[codes]
    kind = np.array([meaning[1] for meaning in meanings], dtype=object)[codes]

    if (unknown := type_ == UNKNOWN).any():
        _refuse_unknown(table, np.array(names, dtype=object)[codes], unknown)
    table.drop(type_[~unknown] == IGNORE, "type ignored as asked")
    kept = ~unknown & (type_ != IGNORE)
    return type_[kept], kind[kept]


def _refuse_unknown(table: Table, names: Any, unknown: Any) -> None:
    codes = list(dict.fromkeys(names[unknown]))
    if {_key(code) for code in codes} - {""} in ({"0", "1"}, {"0"}, {"1"}) and unknown.all():
        raise DataError(
            "The type column has only 0 and 1, and logs differ on which is a failure. Give "
            "types={1: 'CM', 0: 'END'} or types={0: 'CM', 1: 'PM'}."
        )
    if table.skip_unreadable and not unknown.all():
        table.drop(unknown, f"unknown type {listing(map(repr, codes), 4)}")
        return
    places = [
        f"{repr(code) if code else 'a blank'} ({name_rows(table.lines[names == code][:3])}"
        f"{', ...' if (names == code).sum() > 3 else ''})"
        for code in codes[:12]
    ]
    raise DataError(
        f"Unknown type of event: {listing(places + codes[12:], 12)}. Say what each means, as in "
        f"types={{{codes[0]!r}: 'CM'}} (or 'PM', 'END', 'ignore'), or skip such rows with "
        "skip_unreadable=True."
    )
