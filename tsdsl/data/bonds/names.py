"""What a bond's name says of it."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

# Lines whose flows are not a fixed coupon to a fixed date, or that repeat another line.
KINDS = {
    "indexed": r"index.?linked|inflation|\b(linker|tips|ntn-[bc]|(oat|btp|bund)[€e]?i)\b",
    "floating": r"floating|\b(frn|lft)\b",
    "callable": r"\bcallable\b|%.* \d{4}-\d{4}\b",
    "undated": r"undated|perpetual|war loan|\bconsols\b|% annuities"
    r"|% (treasury|conversion|consolidated) (stock|loan)$",
    "when issued": r"(\b|\d)wi\b|when.issued",
    "stripped": r"\bstrips?\b",
}
_DECIMAL = r"(?P<decimal>\d+(?:[.,]\d+)?)"
# A fraction stands alone only if no mangled whole number comes before it.
_FRACTION = r"(?:(?P<whole>\d+)[ -]|(?<!\d\S ))(?P<above>\d\d?)/(?P<below>\d\d?)"
_COUPON = re.compile(rf"(?<![\d.,/])(?:{_DECIMAL}|{_FRACTION}) ?%")


def folded(text: str) -> str:
    """In lower case, with single spaces. 4¼ becomes 4 1/4."""
    text = unicodedata.normalize("NFKC", re.sub("([¼-¾⅐-⅞])", r" \1", text))
    return " ".join(text.replace("\u2044", "/").lower().split())


def coupon_in(name: str) -> float | None:
    """The number before a %, as in 4¼% or 1 1/8%."""
    if not (found := _COUPON.search(folded(name))):
        return None
    if found["decimal"]:
        return float(found["decimal"].replace(",", "."))
    above, below = int(found["above"]), int(found["below"])
    return float(found["whole"] or 0) + above / below if above < below else None


def kind_in(kinds: Iterable[str], text: str) -> str | None:
    """The first of these `KINDS` that a text speaks of, and does not deny."""
    text = re.sub(r"\b(non|not)[- ]\S+", "", folded(text))
    return next((kind for kind in kinds if re.search(KINDS[kind], text)), None)
