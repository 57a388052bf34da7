"""What a workbook holds and calamine does not pass on."""

from __future__ import annotations

import re
import zipfile
from pathlib import Path
from xml.etree import ElementTree

from tsdsl.data.files.grid import NOT_COMPUTED

_CELL = re.compile(r"<(?:\w+:)?c ([^>]*)(?<!/)>(.*?)</(?:\w+:)?c>", re.DOTALL)
_FORMULA = re.compile(r"<(?:\w+:)?f[ >/]")
_XLS_OF_1904 = b"\x22\x00\x02\x00\x01\x00\x0e\x00\x02\x00"  # the records Date1904, CalcPrecision


def counts_from_1904(file: Path) -> bool:
    if not zipfile.is_zipfile(file):
        return _XLS_OF_1904 in file.read_bytes()
    with zipfile.ZipFile(file) as archive:
        parts = {"xl/workbook.xml", "content.xml"}.intersection(archive.namelist())
        said = rb"""date1904=["'](1|true)|null-date table:date-value="1904"""
        return any(re.search(said, archive.read(part)) for part in parts)


def broken_cells(file: Path, sheet: str) -> list[tuple[int, int, str]]:
    """The row, column and text of each error in an xlsx sheet, and each formula with no value."""
    try:
        with zipfile.ZipFile(file) as archive:
            book, links = (
                ElementTree.fromstring(archive.read(f"xl/{part}"))
                for part in ("workbook.xml", "_rels/workbook.xml.rels")
            )
            entry = next(e for e in book.iterfind(".//{*}sheet") if e.get("name") == sheet)
            link = next(value for name, value in entry.items() if name.endswith("}id"))
            target = next(e.get("Target", "") for e in links if e.get("Id") == link)
            part = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    except (zipfile.BadZipFile, KeyError, StopIteration, ElementTree.ParseError):
        return []  # a workbook of another format
    xml, found = part.decode(errors="replace"), []
    if 't="e"' not in xml and not _FORMULA.search(xml):
        return []
    # Some libraries write a zero for every formula, and ask the spreadsheet to compute them all.
    stale = book.find("{*}calcPr[@fullCalcOnLoad='1']") is not None
    for attributes, content in _CELL.findall(xml):
        value = "".join(re.findall(r"<(?:\w+:)?v>([^<]*)", content))
        if 't="e"' in attributes and value not in ("", "#N/A"):
            text = value
        elif _FORMULA.search(content) and (
            (stale and value == "0") or not (value or 't="str"' in attributes)
        ):
            text = NOT_COMPUTED
        else:
            continue
        if place := re.search(r'\br="([A-Z]{1,3})(\d+)"', attributes):
            column = sum(26**k * (ord(c) - 64) for k, c in enumerate(place[1][::-1])) - 1
            found.append((int(place[2]), column, text))
    return found
