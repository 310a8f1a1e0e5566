"""Text tables as people save them: working out the encoding, the separator and the header."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from tapwise.core.caller import option
from tapwise.core.records.signal_units import is_unit
from tapwise.core.records.timing.units import unit_in, words
from tapwise.errors import TapwiseError

LARGEST_TEXT = 2**29
SAMPLED_LINES = 400
TAB_SHARE = 0.8
WHITESPACE = " "
SEPARATORS = ("\t", ";", ",", "|", WHITESPACE)
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A spreadsheet's errors, such as #DIV/0!, begin like comments.
COMMENT = r"[ \t]*(?:#(?!N/[AD]|NV\b|[A-Z/0]+[!?])|%|//)"
MISSING = frozenset(["", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "?"])
# Digits with any grouping and decimal marks. Which mark is which is settled over the whole table.
UNSIGNED = r"(?:\d{1,3}(?:[ ,.'’]\d{3})+(?:[.,]\d*)?|\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][+-]?\d+)?"
ACCOUNTING = re.compile(rf"\(({UNSIGNED})\)|({UNSIGNED})-")  # negative numbers
COMPLEX = rf"\(?[+-]?(?:{UNSIGNED}[+-])?{UNSIGNED}[ij]\)?"
NUMBER = re.compile(rf"[+-]?(?:{UNSIGNED}|inf)|{COMPLEX}|{ACCOUNTING.pattern}", re.I)
MOMENT = re.compile(
    r"(?:\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}[- ][A-Z][a-z]{2,8}[- ]\d{2,4}"
    r"|[A-Z][a-z]{2,8} \d{1,2},? \d{4})(?:,?[ T]\d[\d:.,+ APMZapm-]*)?"
    r"|\d{8}[T_]\d\d:?\d\d:?\d\d[\d.,Z]*|(?:[A-Z][a-z]{2} +){2}\d\d? [\d:.]+ \d{4}"
    r"|(?:-?\d+ days?,? \+?)?\d{1,4}:\d\d?(?::\d\d?)?(?:[.,:]\d+)?(?: ?[AaPp]\.?[Mm]\.?)?"
)


def read_text(path: Path, encoding: str | None = None) -> str:
    """The file's text, with line ends as "\\n"."""
    require_file(path, LARGEST_TEXT)
    content = path.read_bytes()
    name = encoding or _encoding(content)
    try:
        text = content.decode(name, "tapwise.western" if name.startswith("utf-8") else "strict")
    except (UnicodeError, LookupError) as error:
        raise TapwiseError(f"Cannot decode {path}: {error}. Give {option.encoding}.") from None
    text = text.rstrip("\x1a\0").replace("\ufeff", "")
    if len(re.findall("[\0-\x08]", text[:2000])) > 2:
        raise TapwiseError(
            f"{path} is not a text table. Save it as CSV, or give it the ending of its format. "
            f"If it holds a radio's raw I and Q, give their type ({option.raw_type})."
        )
    return re.sub("\r+\n|[\r\x85\u2028]", "\n", text).replace("\0", "\ufffd")


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Digits are the same in every legacy code page, so at worst a name comes out wrong."""
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error("tapwise.western", _as_western)


def require_file(path: Path, largest: int | None = None) -> None:
    try:
        with path.open("rb"):
            size = path.stat().st_size
    except OSError as error:
        raise TapwiseError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if not size:
        raise TapwiseError(f"{path} is empty. Give a file that holds data.")
    if largest is not None and size > largest:
        raise TapwiseError(
            f"{path} is over {largest >> 20} MB, the limit for text. Save it as NPY, or shorten it."
        )


def _encoding(content: bytes) -> str:
    for mark, name in BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return name
    head = content[:400]
    for start, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        if (
            head[start::2].count(0) > len(head) / 3
            and head[1 - start :: 2].count(0) < len(head) / 20
        ):
            return name
    return "utf-8"


def tidy(cell: str) -> str:
    """Without padding, invisible characters, typographic minus signs or spreadsheet guards."""
    cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2013", "-")
    cell = re.sub("[\u200b-\u200f\u2060]", "", cell).strip()
    return re.sub(r'^="(.*)"$|^\'(.*?)\'?$|^"(.*)"$', r"\1\2\3", cell).strip()


def split(line: str, separator: str) -> list[str]:
    if separator == WHITESPACE:
        line = re.sub(r"[ \t]+", " ", line.strip())
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [tidy(cell) for cell in cells]


def joined_rows(rows: Iterable[Iterable[str]], separator: str) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator="\n").writerows(rows)
    return text.getvalue().rstrip("\n")


def is_number(cell: str) -> bool:
    return NUMBER.fullmatch(cell) is not None


@dataclass(frozen=True)
class TableLayout:
    """`headers` are the rows that could name the columns, likeliest first.

    `units` is the one of them that gives the columns' units, or empty.
    """

    separator: str
    width: int
    first_line: int
    headers: list[list[str]]
    sample: list[list[str]]
    units: list[str]


def find_layout(
    text: str, path: Path, decimal: str | None = None, separator: str | None = None
) -> TableLayout:
    lines = {
        n: line for n, line in enumerate(text[: 2**20].split("\n")[:SAMPLED_LINES]) if line.strip()
    }
    uncommented = {n: line for n, line in lines.items() if not re.match(COMMENT, line)}
    separator = separator or _likeliest_separator(list(uncommented.values()))
    rows = {n: split(line, separator) for n, line in uncommented.items()}
    if separator == "," and _is_one_decimal_column(list(rows.values()), uncommented, decimal):
        separator, rows = ";", {n: [tidy(line)] for n, line in uncommented.items()}
    numeric = [row for row in rows.values() if any(map(is_number, row))]
    if not numeric:
        raise TapwiseError(
            f"{path} has no rows of numbers. Give a table with a row for each sample."
        )

    width = Counter(map(len, numeric)).most_common(1)[0][0]
    sample = [row for row in numeric if len(row) == width]
    filled = [
        [cell for cell in column if cell.lower() not in MISSING]
        for column in zip(*sample, strict=True)
    ]
    values = [
        k
        for k, cells in enumerate(filled)
        if cells and 2 * sum(map(is_number, cells)) >= len(cells)
    ]
    width = max((k + 1 for k, cells in enumerate(filled) if cells), default=width)

    def is_data(row: list[str]) -> bool:
        cells = [row[k] for k in values if k < len(row)]
        complete = len(cells) == len(values) and any(cell.strip("-") for cell in cells)
        return complete and all(is_number(cell) or cell.lower() in MISSING for cell in cells)

    data_lines = [n for n, row in rows.items() if is_data(row)]
    # pandas names unnamed columns 0, 1, …
    numbered = [str(k) for k in range(width)]
    if len(data_lines) > 1 and rows[data_lines[0]] == numbered and not sample[-1][0].isdigit():
        del lines[data_lines.pop(0)]
    if not data_lines:
        raise TapwiseError(f"{path} has no complete row of numbers. Check its separators.")
    first = data_lines[0]
    # Rows with status words or damage may lie between the header and the first complete row.
    previous = [n for n in rows if n < first and n in lines]
    while len(previous) > 1 and _is_incomplete(rows[previous[-1]], rows[first], values):
        if len(rows[previous[-2]]) < width:
            break
        first = previous.pop()
    above = [re.sub(f"^{COMMENT}", "", line) for n, line in lines.items() if n < first]
    upwards = _headers(above, separator, width)
    units = next((row for row in upwards[:2] if len(upwards) > 1 and _are_units(row, True)), [])
    headers = sorted(upwards, key=lambda row: (row is units or _are_units(row), not all(row[1:])))
    width = max([width, *map(len, headers[:1])])
    return TableLayout(separator, width, first, headers, sample, units)


def _is_incomplete(row: list[str], model: list[str], values: list[int]) -> bool:
    """Whether it is a row of data like `model`, though not all of its `values` are numbers."""
    if len(row) != len(model) or not values or row[0].lower() == "x-axis":
        return False
    return (
        bool(MOMENT.match(row[0]))
        or is_number(row[0])
        or (2 * sum(is_number(row[k]) for k in values) >= len(values))
    )


def _likeliest_separator(lines: list[str]) -> str:
    scores = {
        candidate: _score([split(line, candidate) for line in lines]) for candidate in SEPARATORS
    }
    best = max(scores, key=scores.__getitem__)
    if best != WHITESPACE or scores["\t"] < TAB_SHARE * scores[best]:
        return best
    # Spaces also find the numbers in a title, but would part a date from its time. Tabs win, unless
    # they merely align the columns.
    tabs, count = Counter(line.strip().count("\t") for line in lines).most_common(1)[0]
    is_aligned = sum("\t\t" in line for line in lines) > len(lines) / 2
    return "\t" if tabs and count > TAB_SHARE * len(lines) and not is_aligned else best


def _score(rows: list[list[str]]) -> float:
    """Summed over rows with a number: the share of letters and digits that look like data."""
    score = 0.0
    for row in rows:
        if any(map(is_number, row)):
            sizes = [
                (sum(map(str.isalnum, cell)), cell) for cell in row if cell.lower() not in MISSING
            ]
            good = sum(size for size, cell in sizes if is_number(cell) or MOMENT.fullmatch(cell))
            score += good / sum(size for size, _ in sizes) + 0.001 * (len(row) > 1)
    return score


def _is_one_decimal_column(
    rows: list[list[str]], lines: dict[int, str], decimal: str | None
) -> bool:
    """Whether rows such as "0,05" are one number with a decimal comma."""
    pairs = [row for row in rows if len(row) > 1]
    if not all(re.fullmatch(r"[+-]?\d+,\d+(e[+-]?\d+)?", ",".join(row), re.I) for row in pairs):
        return False
    if decimal is not None:
        return decimal == ","
    return any(row[0] == "-0" or re.fullmatch(r"0\d+", row[1]) for row in pairs)


def _headers(above: list[str], separator: str, width: int) -> list[list[str]]:
    found = []
    for line in reversed(above):
        names = split(line, separator)
        if len(names) < width or separator == WHITESPACE:
            # Aligned tables keep single spaces in names; commented headers often use spaces.
            options = (names, re.split(r"\s{2,}|\t", line.strip()), line.split())
            names = next((list(map(tidy, cells)) for cells in options if len(cells) == width), [])
        while len(names) > width and not names[-1]:
            names.pop()
        if (
            len(names) >= width
            and 2 * sum(bool(re.search(r"\w", name)) for name in names) > width - 1
        ):
            found.append(names)
    return found


def _are_units(row: list[str], has_other_names: bool = False) -> bool:
    """Beside a row of names, a unit of time in front vouches for units that are not known here."""
    first = row[0].strip("()[]")
    if has_other_names and (first == "TS" or (len(words(first)) == 1 and unit_in(first))):
        return True
    return all(is_unit(cell) or re.fullmatch(r"[\[(].*[\])]|-|TS|RN|", cell) for cell in row)
