"""Numbers as publishers and spreadsheets write them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from tsdsl.data.files.dates import is_date

GAPS = frozenset(
    [
        "",
        ".",
        "..",
        "-",
        "--",
        "–",
        "—",
        "na",
        "n/a",
        "n.a.",
        "nd",
        "nan",
        "null",
        "none",
        "#n/a",
        "#n/a n/a",
        "#nv",
        "-999.99",
        "-999,99",
    ]
)
_GAP_VALUE = -999.99
_USUAL_GAPS = frozenset(["", ".", "-", "NA", "ND", "#N/A"])
_ONLY_DECIMALS = re.compile(r"[0-9.-]*")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", re.ASCII)
_SWAP = str.maketrans(",.", ".,")
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．－−", "0123456789.--")
_NUMERIC = re.compile(r"[+\-−]?[\d.,]*\d[\d.,]*\s*%?")


def looks_numeric(text: str) -> bool:
    return bool(_NUMERIC.fullmatch(text)) or parse_number(text, False) is not None


def is_value(text: str) -> bool:
    """A number, and neither a gap nor a date with dots."""
    return (
        text.lower() not in GAPS
        and looks_numeric(text)
        and not (len(text) > 7 and text.count(".") == 2 and is_date(text))
    )


def parse_number(text: str, decimal_comma: bool) -> float | None:
    """NaN for a gap, and None for what is no number."""
    text = text.lower()
    if text in GAPS:
        return np.nan
    text = text.translate(_SWAP) if decimal_comma else text
    if not _PLAIN.fullmatch(text):
        text = (
            re.sub(r"(?<=\d)[\s'’](?=\d{3})", "", text)
            .translate(_FULL_WIDTH)
            .removesuffix("%")
            .strip()
        )
        text = text.replace(",", "") if _GROUPED.fullmatch(text) else text
        if not _PLAIN.fullmatch(text):
            return None
    return np.nan if float(text) == _GAP_VALUE else float(text)


def parse_numbers(texts: list[str], decimal_comma: bool) -> list[float | None]:
    """A column. Most hold only plain decimals and gaps, and are spared the patterns."""
    plain = ["nan" if text in _USUAL_GAPS else text for text in texts]
    if not decimal_comma and _ONLY_DECIMALS.fullmatch("".join(plain).replace("nan", "")):
        with suppress(ValueError):
            return [np.nan if number == _GAP_VALUE else number for number in map(float, plain)]
    return [parse_number(text, decimal_comma) for text in texts]


def uses_decimal_comma(cells: Iterable[str], likely: bool) -> bool | None:
    """`likely` settles a file whose only clue is like 1,234. None if nothing settles it."""
    commas = points = unclear = 0
    cells = list(cells)
    if "," not in "".join(cells):
        return False
    for cell in cells:
        if "," in cell and _NUMERIC.fullmatch(cell):
            grouped = _GROUPED.fullmatch(cell.rstrip("% "))
            unclear += bool(grouped) and "." not in cell and cell.count(",") == 1
            commas += not grouped
            points += bool(grouped) and ("." in cell or cell.count(",") > 1)
        elif "." in cell[:-1] and cell[-1].isdigit() and cell != str(_GAP_VALUE):
            points += 1
    if not (commas or unclear):
        return False
    if likely or commas:
        return commas + unclear > points
    return False if points else None
