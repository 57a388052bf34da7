"""Text from bytes, as editors and spreadsheets save it, and to bytes for a narrow console."""

from __future__ import annotations

import re
import unicodedata

import chardet

_SIGNS = {"−": "-", "–": "-", "×": "x", "≤": "<=", "≥": ">=", "√": "sqrt", "∞": "inf", "∝": "~"}
_SIGNS |= {
    "∫": "integral ",
    "—": "-",
    "…": "...",
    "½": "1/2",
    "‘": "'",
    "’": "'",
    "“": '"',
    "”": '"',
}
_ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
_ENCODINGS += ["cp932", "euc_jp", "gb18030", "cp950", "cp949"]


def decode(content: bytes) -> str:
    """In any of the encodings that the manual lists. Lines end in \\n."""
    # Lines of plain ASCII, such as rows of numbers, would drown the few words of a header.
    telling = re.sub(rb"(?<![^\r\n])[ -~\t]*(?:[\r\n]|\Z)", b"", content)
    found = chardet.detect(telling, include_encodings=_ENCODINGS, prefer_superset=True)
    text = content.decode(found["encoding"] or "utf-8", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")


def spelt_out(error: UnicodeError) -> tuple[str, int]:
    """A codec's error handler, which writes "tau" for a τ that the encoding lacks."""
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(character: str) -> str:
    match unicodedata.name(character, "").split():
        case ["GREEK", size, "LETTER", letter]:
            letter = letter.replace("LAMDA", "LAMBDA")
            return letter.lower() if size == "SMALL" else letter.title()
        case ["SUPERSCRIPT", *_]:
            return "^" + "".join(map(_in_ascii, unicodedata.normalize("NFKC", character)))
        case ["SUBSCRIPT", *_]:
            return "".join(map(_in_ascii, unicodedata.normalize("NFKC", character)))
    return _SIGNS.get(character) or character.encode("ascii", "backslashreplace").decode()
