"""Text files: their encoding, their separator, and the report's `MP : 558` layout."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import charset_normalizer
import pandas as pd

from vamlab.data.reading import limits, values
from vamlab.data.reading.questions import question
from vamlab.data.reading.vocabulary import HEADERS, words_of
from vamlab.errors import DataError, Message

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SEPARATORS = ("\t", ";", "|", ",")
_SAMPLE_LINES = 300
_BLOCK_ROWS = 20_000
_LONG_FILE = 100_000
_BARE_NUMBER = re.compile(r"(0|[1-9]\d*)(\.\d+)?")
_NUMBER = r"[-+]?\d(?:[\d.,'\u00a0\u202f]| (?=\d{3}\b))*(?:[eE][-+]?\d+)?"
_PAIR = re.compile(rf"([^\W\d_]+)\s*:\s*({_NUMBER})")
_PAIRS_LINE = re.compile(rf"(?:[\s;]*[^\W\d_]+\s*:\s*(?>{_NUMBER}))+[\s;]*")
_DECIMAL_COMMA = re.compile(r"\s*[-+]?\d[\d. \u00a0\u202f]*,\d+\s*")


def _guess_encoding(content: bytes) -> str:
    sample = content[:200_000]
    if sample.count(0) > len(sample) / 4:
        return "utf-16-le" if sample[1::2].count(0) > sample[::2].count(0) else "utf-16-be"
    unusual = b"\n".join(islice((line for line in content.splitlines() if not line.isascii()), 500))
    as_utf8 = unusual.decode("utf-8", "replace")
    if sum(not letter.isascii() for letter in as_utf8) > 3 * as_utf8.count("\ufffd"):
        return "utf-8"  # with a few damaged bytes, which decoding will point out
    # Statistics fail on a few accents, so prefer the Western code page that makes letters of them.
    if not re.search(rb"[\x80-\xff]{3}", unusual):
        for encoding in ("cp1252", "mac_roman", "cp850"):
            words = unusual.decode(encoding, "replace")
            if not re.search(r"\ufffd|[a-z][À-ÞŽŠ‚ˆ‡ƒ]|[‚ˆ‡ƒ][a-z]", words):
                return encoding
    best = charset_normalizer.from_bytes(unusual).best()
    return best.encoding if best else "cp1252"


def decode(content: bytes | str, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    """Return the text with plain line ends, and a remark if its encoding had to be inferred."""
    remarks: tuple[str, ...] = ()
    if isinstance(content, bytes):
        encoding = encoding or next(
            (name for mark, name in _MARKS if content.startswith(mark)), None
        )
        if encoding is None:
            try:
                encoding = "utf-8" if "\0" not in content.decode().rstrip("\0") else None
            except UnicodeDecodeError:
                encoding = None
        if encoding is None:
            encoding = _guess_encoding(content)
            remarks = (
                Message(
                    f"Decoded as {encoding}.",
                    "encoding_guessed",
                    "If accents look wrong, give encoding=.",
                    ["encoding"],
                ),
            )
        try:
            content = content.decode(encoding)
        except (UnicodeError, LookupError) as error:
            row = content.count(b"\n", 0, getattr(error, "start", 0)) + 1  # type: ignore[arg-type]
            raise DataError(
                f"Row {row} is not text in {encoding}.",
                "bad_encoding",
                "Give encoding=, or save the file as CSV UTF-8 or xlsx.",
                ["encoding"],
                by_hand="Save the file as CSV UTF-8 or xlsx.",
            ) from None
    content = content.lstrip("\ufeff").rstrip("\0\x1a")
    if "\r" in content:
        content = re.sub(r"\r+\n?", "\n", content.replace("\r\r\n", "\n").replace("\r\n", "\n"))
    if content.startswith("```"):  # copied from a chat or a README
        content = re.sub(r"(?m)^```\w*$", "", content)
    if any(chr(code) in content for code in range(9)):
        raise DataError(
            "The file is not text or a workbook. Use CSV, TSV, xlsx, xls or ods.", "not_text"
        )
    limits.check_rows(content.rstrip().count("\n"))
    return content, remarks


def _sample(content: str) -> list[str]:
    lines = content[:1_000_000].split("\n")
    return list(islice(filter(str.strip, lines), _SAMPLE_LINES))


def report_layout(content: str) -> pd.DataFrame | None:
    """Read lines such as `MP : 558` under their systems' names, or return None.

    Systems follow one another, or stand side by side until each reaches its `T`.
    """
    sample = _sample(content)
    if not sample or 2 * sum(bool(_PAIRS_LINE.fullmatch(line)) for line in sample) < len(sample):
        return None
    heading, names, seen = "", list[str](), set[str]()
    rows, numbers = [], []
    for number, line in enumerate(content.split("\n"), 1):
        if not _PAIRS_LINE.fullmatch(line):
            if re.match(r"\s*(MP|MC|PM|CM|c|T)\s*(:|\d+\s*$)", line):
                raise DataError(
                    f"Row {number} is not like 'MP : 558': {line[:60]!r}. Correct it.", "bad_rows"
                )
            heading = line.strip() or heading
            continue
        pairs = _PAIR.findall(line)
        if heading or not seen:
            names = heading.split() if len(pairs) > 1 else [heading.rstrip(" :") or "1"]
            if len(names) != len(pairs):
                names = [str(len(seen) + index + 1) for index in range(len(pairs))]
            heading, seen, ended = "", seen | set(names), set[str]()
        running = names if len(pairs) == len(names) else [it for it in names if it not in ended]
        if len(pairs) != len(running):
            raise DataError(
                f"Row {number} has {len(pairs)} events for {len(running)} systems, so their owners "
                "are unclear. Put each system in a block of its own, under its name.",
                "bad_rows",
            )
        for name, (code, time) in zip(running, pairs):
            rows.append((name, code, time))
            numbers.append(number)
            ended |= {name} if code.upper() in ("T", "END") else set()
    return pd.DataFrame(rows, index=numbers, dtype=object)


def _one_or_two(line: str, as_one: dict[str, str], separator: str) -> DataError:
    choices = {"it is two columns": {"separator": separator}, "it is one number": as_one}
    return question(
        f"{line.strip()!r} could be one number or two columns.", "which_separator", choices
    )


def _guess_separator(sample: list[str], decimal: str | None) -> str | None:
    """The separator that splits most lines alike; " " for runs of blanks, None for one column."""
    with_comma = [line for line in sample if "," in line]
    if with_comma and all(map(_DECIMAL_COMMA.fullmatch, with_comma)):
        if decimal is None and len(with_comma) == len(sample):
            raise _one_or_two(with_comma[0], {"decimal": ","}, ",")
        return None

    def agreement(separator: str) -> float:
        widths = Counter(len(row) for row in csv.reader(sample, delimiter=separator) if row[1:])
        if separator != "," and 2 * widths.total() > len(sample):
            return widths.total() / len(sample)
        return max(widths.values(), default=0) / len(sample)

    best = max(
        _SEPARATORS, key=lambda it: agreement(it) + 0.25 * (it != "," and agreement(it) > 0.5)
    )
    if agreement(best) >= 0.5 or sum(best in line for line in sample[-3:]) >= 2:
        return best
    single = rf"\s*({_NUMBER}|\S+[ T]\d+:[\d:.]+|\d+ [^\W\d]+\.? \d+)\s*"
    numeric = [line for line in sample if re.fullmatch(r"[-+.\d ]+", line)]
    if len(numeric) >= max(len(sample) - 1, 2) and all(len(it.split()) == 2 for it in numeric):
        if all(re.fullmatch(single, line) for line in numeric):
            raise _one_or_two(numeric[0], {"separator": "\t"}, " ")
        return " "
    several = sum(len(line.split()) > 1 and not re.fullmatch(single, line) for line in sample)
    return " " if 2 * several > len(sample) else None


def split_cells(
    content: str, separator: str | None, decimal: str | None
) -> tuple[pd.DataFrame, str | None]:
    """Split text into cells. Return them with the separator used."""
    first_line = 1
    if declared := re.match(r'"?sep=(.)"?\n', content):
        separator, content, first_line = separator or declared[1], content[declared.end() :], 2
    if not (sample := _sample(content)):
        raise DataError(
            "The file is empty. It needs a row for each event: system, time, type.", "no_rows"
        )
    if separator is not None and len(separator) != 1:
        raise DataError("The separator must be one character, such as ',' or ';'.", "bad_option")
    try:
        separator = separator or _guess_separator(sample, decimal)
    except csv.Error:
        separator = ","
    if separator == " ":
        content = re.sub(r"(?m)^ +| +$", "", content.replace("\t", " "))
    rows, blocks, size = _numbered_rows(content, separator, first_line), [], 0
    while block := dict(islice(rows, _BLOCK_ROWS)):
        size, width = size + len(block), max(map(len, block.values()))
        limits.check_rows(size, width)
        blocks.append(_compact(block, width))
    cells = pd.concat(blocks)
    if (
        len(cells) == 1
        and cells.size > 2
        and all(re.fullmatch(_NUMBER, it.strip()) for it in cells.iloc[0])
    ):
        return cells.T.set_axis([cells.index[0]] * cells.size), separator  # a list on one line
    ragged = len({it.shape[1] for it in blocks}) > 1
    return (cells.where(cells.notna(), None) if ragged else cells), separator


def _has_decimal_point(cells: pd.Series, separator: str, decimal: str | None) -> bool:
    if decimal or separator == ",":
        return decimal != ","
    return any(re.fullmatch(r"\d+\.(\d\d?|\d{4,})", it) for it in cells)


def plain_table(
    content: str, separator: str | None, decimal: str | None
) -> tuple[pd.DataFrame, tuple[str, ...], str] | None:
    """The cells, header and separator of a long file with one header line and a row on each other.

    pandas splits such a file several times faster. Any other gives None.
    """
    if len(content) < _LONG_FILE:
        return None
    head, separator = split_cells(
        content[: content.rfind("\n", 0, _LONG_FILE // 5) + 1] or "-", separator, decimal
    )
    header = tuple(head.iloc[0])
    opens = head.index[0] == 1 and len(head) > 1 and any(map(values.is_data, head.iloc[1]))
    if not (opens and separator and separator in _SEPARATORS and all(header)) or any(
        map(values.is_data, header)
    ):
        return None
    # Ages are parsed at once, where no other reading of them is possible.
    ages = [
        place
        for place, title in enumerate(header)
        if HEADERS["time"].intersection(words_of(title))
        and all(_BARE_NUMBER.fullmatch(it or "") for it in head[place][1:])
        and _has_decimal_point(head[place][1:], separator, decimal)
    ]
    body = content[content.index("\n") + 1 :].rstrip("\n").encode(errors="replace")
    limits.check_rows(size := body.count(b"\n") + 1, len(header))
    try:
        cells = pd.read_csv(
            io.BytesIO(body),
            sep=separator,
            header=None,
            dtype={it: float if it in ages else object for it in range(len(header))},
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except ValueError:
        return None
    if cells.shape != (size, len(header)) or (not ages and f"\n{header[0]}".encode() in body):
        return None
    return cells.set_axis(range(2, size + 2)), header, separator


def _numbered_rows(
    content: str, separator: str | None, first_line: int
) -> Iterator[tuple[int, list[str]]]:
    lines = io.TextIOWrapper(io.BytesIO(content.encode(errors="replace")), "utf-8", newline="\n")
    reader = csv.reader(lines, delimiter=separator or "\0", skipinitialspace=True)
    line, width = first_line, 0
    try:
        for row in reader:
            # An unclosed quote would swallow the rows below it.
            if reader.line_num + first_line - line > 1:
                _check_quoted_lines(row, line, separator, width)
            if row:
                width = len(row)
                yield line, row
            line = reader.line_num + first_line
    except csv.Error as error:
        raise DataError(
            f"Row {line} cannot be split ({error}). Look for a stray quote.", "stray_quote"
        ) from None


def _compact(rows: dict[int, list[str]], width: int) -> pd.DataFrame:
    """Pad the rows, and let equal cells share one string: a large log is mostly repeats."""
    shared: dict[str, str] = {}
    cells = [
        [shared.setdefault(it, it) for it in row] + [None] * (width - len(row))
        for row in rows.values()
    ]
    return pd.DataFrame(cells, index=list(rows), dtype=object)


def _check_quoted_lines(row: list[str], line: int, separator: str | None, width: int) -> None:
    for cell in row:
        if any(part.count(separator or "\0") >= max(width - 1, 1) for part in cell.split("\n")[1:]):
            raise DataError(
                f"A quote opened in row {line} runs on over the rows below it. Close or remove it.",
                "stray_quote",
            )
