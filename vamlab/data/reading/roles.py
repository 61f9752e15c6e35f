"""Which column of a log is which, from headers and contents, asking when another may be meant."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np

from vamlab.compiled import Flags
from vamlab.data.events import CM, END, PM
from vamlab.data.reading import vocabulary as words
from vamlab.data.reading.columns import Column, in_sequence, last_rows
from vamlab.data.reading.event_types import code_key
from vamlab.data.reading.questions import question
from vamlab.data.reading.tables import Table
from vamlab.data.reading.time_roles import assign_time_roles

_CURRENCY = re.compile(r"[$€£¥]|\b(?:USD|EUR|GBP|CHF|AUD|CAD)\b")
ROLES = (
    *("system", "time", "type", "kind", "clock", "count", "new", "start", "end", "restored"),
    *("status", "cost", "downtime", "mode"),
)


def assign_event_roles(
    table: Table, codes: Collection[str], wants_dates: bool, typed: bool
) -> None:
    """Fill in `table.roles`. `codes` were explained by the user; a `typed` file needs no type."""
    if not table.has_header and "time" not in table.roles:
        table.assign_roles(ROLES[:4])
    _find_amounts(table)
    if table.is_open("system"):
        _find_system(table)
    if table.is_open("type"):
        _find_type(table, codes)
    if table.is_open("kind"):
        table.claim("kind", next(iter(table.candidates("kind", ROLES[:4])), []))
    assign_time_roles(table, wants_dates)
    _find_descriptions(table)
    if table.is_open("system"):
        _ask_for_system(table)
    if table.is_open("type") and not typed:
        _find_unnamed_type(table)
    table.roles = {role: table.roles[role] for role in ROLES if role in table.roles}


def _find_amounts(table: Table) -> None:
    """Costs, downtimes and counts, whose headers would else pass for times."""
    for role, header in (("cost", words.COST), ("downtime", words.DOWNTIME)):
        found = [it for it in table.unclaimed if it.says(header) and it.holds != "date"]
        found = [it for it in found if it.holds != "text" or role == "cost"]
        for preferred in ("total", "actual"):
            found = [it for it in found if preferred in it.words] or found
        if table.is_open(role) and len(found) == 1 and len(table.spare) > 1:
            table.roles[role] = found[0].name
        elif table.is_open(role) and found[1:]:
            names = [it.name for it in found]
            fact = f"Several columns may give the {role}, so none was used."
            table.suggest(fact, "several_amounts", {"they add up": {"columns": {role: names}}})
    if (name := table.roles.get("cost")) and np.isnan(table.column(name).amounts).any():
        table.put(
            name,
            table.cells[name].map(lambda it: _CURRENCY.sub("", it) if isinstance(it, str) else it),
        )


def _names_rows(column: Column) -> bool:
    return len(column.levels) == len(column.cells) > 1


def _same_groups(first: Column, second: Column) -> bool:
    return not (first.varies_within(second.codes) or second.varies_within(first.codes))


def _named_systems(table: Table) -> list[Column]:
    """The columns whose headers name a system, the plainest first."""
    named = [table.column(name) for tier in table.candidates("system", ROLES[:4]) for name in tier]
    weak = [it for it in named if words.plain(it.title) in words.WEAK_HEADERS["system"]]
    strong = [it for it in named if it not in weak and not it.says(words.STATUS)]
    # "Engine load" and "Pump model" say something of a system without naming it.
    pure = [it for it in strong if it.words <= words.HEADERS["system"] | words.IDENTIFIERS]
    if weak and not _names_rows(weak[0]):
        strong = [it for it in strong if it.varies_within(weak[0].codes) or _looks_like_ids(it)]
    return (pure or strong) + weak


def _find_system(table: Table) -> None:
    """Of the columns that name equipment, the one that names whole, single systems."""
    if not (named := _named_systems(table)):
        return
    chosen, place_of = named[0], list(table.cells).index
    table.roles["system"] = chosen.name
    rivals = [it for it in named[1:] if chosen.says(words.PARTS) or not it.says(words.PARTS)]
    dated = any(it.holds == "date" for it in table.unclaimed)
    numbers_orders = dated and _names_rows(chosen) and not chosen.says(words.HEADERS["system"])
    if chosen.says(words.PARTS) or numbers_orders:
        described = words.HEADERS["type"] | words.STATUS
        rivals += [
            it
            for it in table.unclaimed
            if it not in rivals
            and not (it.meanings or it.says(described) or it.holds == "date")
            and (
                _looks_like_ids(it)
                or (it.holds == "text" and place_of(it.name) <= place_of(chosen.name) + 1)
            )
        ]

    def competes(it: Column) -> bool:
        """A second name for each system, a class of systems or a row number does not."""
        if _names_rows(chosen):
            return 1 < len(it.levels) < len(it.cells) and (numbers_orders or it in named)
        return not _names_rows(it) and it.varies_within(chosen.codes)

    if rivals := [it for it in rivals if competes(it)]:
        doubtful = chosen.says(words.PARTS) or len(chosen.levels) in (1, len(chosen.cells))
        ordered = [*rivals, chosen] if doubtful else [chosen, *rivals]
        raise table.which("system", [it.name for it in ordered])
    for place in table.unclaimed:
        placed = place.says(words.PLACES) and len(chosen.levels) > 1 and not _names_rows(place)
        if placed and (place.values_per(chosen.codes) > 1).mean() > 0.5:
            raise question(
                f"The same names in {chosen.name!r} occur under several values of {place.name!r}.",
                "which_system_column",
                {
                    "they are different systems": {
                        "columns": {"system": [place.name, chosen.name]}
                    },
                    "the systems moved": {"columns": {"system": chosen.name}},
                },
            )


def _looks_like_ids(column: Column) -> bool:
    if column.says(words.IDENTIFIERS):
        return True
    levels = column.levels[:50] if column.holds == "text" else []
    return len(levels) > 1 and all(re.fullmatch(r"[^\W\d]+[-_ ]?\d+\w?", it) for it in levels)


def _is_order_status(column: Column) -> bool:
    said = {word for level in column.levels[:30] for word in words.plain(level).split()}
    return not column.meanings and bool(said & (words.DONE | words.CANCELLED | words.NOT_DONE))


def _find_type(table: Table, codes: Collection[str]) -> None:
    tiers = [[table.column(it) for it in tier] for tier in table.candidates("type", ROLES[:4])]
    tiers.append([it for it in table.unclaimed if words.plain(it.title).endswith("type")])

    def explained(it: Column) -> bool:
        return bool(codes) and any(code_key(level) in codes for level in it.levels[:200])

    tiers = [[it for it in tier if explained(it) or not _is_order_status(it)] for tier in tiers]
    worded = [it for it in table.unclaimed if it.meanings]
    headed = [it for tier in tiers[:-1] for it in tier]
    found = next(filter(None, tiers), worded if len(worded) == 1 else [])
    if found and not any(it.meanings or explained(it) for it in found):
        # A class of equipment, or a column called "Status", gives way to plain words of events.
        weak = words.plain(found[0].title) in words.WEAK_HEADERS["type"]
        fixed = not any(it.varies_within(table.owner) for it in found)
        better = [it for it in headed if explained(it)] or worded
        found = better if better and (weak or fixed) else found
        if fixed and not better and found[0] not in headed:
            found = []
    for test in (explained, lambda it: it.meanings, lambda it: it.varies_within(table.owner)):
        found = (found[1:] and list(filter(test, found))) or found
    if found:
        lacking = {PM, END} - found[0].meanings if found[0].meanings else set()
        found += [it for it in worded if it not in found and it.meanings & lacking]
    if not found or (found[0].meanings == {CM} and not found[1:]):
        flags = [it for it in table.unclaimed if it.says(words.OUTCOME_HEADERS) and it not in found]
        found = [it for it in flags if len(it.levels) == 2 and _is_flag(it)] + found
    table.claim("type", [it.name for it in found])


def _is_flag(column: Column) -> bool:
    return all(code_key(it) in words.YES | words.NO for it in column.levels)


def _find_descriptions(table: Table) -> None:
    """The count, the status and the failure mode."""
    for it in table.unclaimed:
        if table.is_open("count") and it.says_only(words.COUNTS) and counts_events(table, it):
            # "Frequency" may be in hertz.
            if it.varies_within(table.owner) or np.nanmin(it.amounts) <= 1:
                table.roles["count"] = it.name
        elif table.is_open("status") and it.says(words.STATUS) and _is_order_status(it):
            table.roles["status"] = it.name
    for header in (*words.MODES, words.PARTS):
        found = [it for it in table.unclaimed if it.says(header) and it.holds != "date"]
        found = [it for it in found if not _is_flag(it) and not it.meanings - {CM}]
        if table.is_open("mode") and found:
            table.roles["mode"] = found[0].name


def counts_events(table: Table, column: Column) -> bool:
    """Whether a column holds whole numbers that do not merely number the rows."""
    if not column.is_whole or np.nanmin(column.amounts) < 0:
        return False
    earlier, later = in_sequence(table.owner, table.column(table.roles["time"]).amounts)
    steps = column.amounts[later] - column.amounts[earlier]
    return not (len(steps) > 1 and (steps == 1).mean() > 0.6 and not (steps < 0).any())


def _ask_for_system(table: Table) -> None:
    found = [it for it in table.unclaimed if it.holds == "text" or it.is_whole]
    found = [it for it in found if 1 < len(it.levels) < len(it.cells)]
    found.sort(key=lambda it: not _looks_like_ids(it))
    if found:
        choices = {
            f"{it.name!r} names the systems": {"columns": {"system": it.name}} for it in found[:4]
        }
        raise question(
            f"No column is called 'system', but {found[0].name!r} may be it.",
            "which_system_column",
            choices | {"no column does": {"columns": {"system": None}}},
        )


def _find_end_marks(table: Table, last: Flags) -> None:
    """An amount of 0 or -1 on each system's last row, and nowhere else, marks its end."""
    amounts = [table.column(table.roles[it]) for it in ("cost", "downtime") if it in table.roles]
    for it in (it for it in [*amounts, *table.unclaimed] if it.holds == "number"):
        for mark in (0, -1, 1) if len(it.levels) == 2 and it not in amounts else (0, -1):
            marked = it.amounts == mark
            if not marked.any() or (marked & ~last).any() or not it.varies_within(table.owner):
                continue
            if it in amounts and marked.sum() == table.owner.max() + 1 > 1:
                table.roles["type"], table.implied = it.name, {mark: "END", "*": "CM"}
                return table.remark(
                    f"In {it.name!r}, {mark} was read as the end of a record.", "end_mark"
                )
            ends = {"columns": {"type": it.name}, "types": {mark: "END", "*": "CM"}}
            raise question(
                f"No column is called 'type', but {it.name!r} may be it: {mark} occurs only on a "
                "system's last row.",
                "which_type_column",
                {"it ends the record": ends, "all rows are failures": {"columns": {"type": None}}},
            )
    return None


def _find_unnamed_type(table: Table) -> None:
    owner = table.owner
    last = last_rows(owner, table.column(table.roles["time"]).amounts)
    _find_end_marks(table, last)
    if "type" in table.roles:
        return
    modes = [table.column(table.roles["mode"])] if "mode" in table.roles else []
    found = [
        it for it in modes if {words.TYPE_OF_WORD.get(words.plain(x), CM) for x in it.levels} - {CM}
    ]
    found += [
        it
        for it in table.unclaimed
        if (it.holds == "text" or it.is_whole)
        and not (_names_rows(it) and len(it.cells) > 3)
        and (
            (len(it.levels) <= 20 and it.varies_within(owner))
            or (last.all() and _is_flag(it) and it.levels[1:].size)
        )
    ]
    if found:
        choices = {
            f"{it.name!r} tells events apart": {"columns": {"type": it.name}} for it in found[:4]
        }
        raise question(
            f"No column is called 'type', but {found[0].name!r} may be it.",
            "which_type_column",
            choices | {"all rows are failures": {"columns": {"type": None}}},
        )
