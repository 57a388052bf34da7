"""What one header says of its column: the maturity, and how the rate is quoted."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple

from tsdsl.data.files.tenors import find_tenor, folded
from tsdsl.labels import parse_maturity

# Publishers' codes that leave the unit unsaid, each with the months in a unit of its number.
_PLAIN_CODES = (
    (r"^(?:d?gs|sveny|acmy)(\d{1,2})$", 12.0),
    (r"(?:^|\.)r(\d\d)xx(?:$|\.)", 12.0),
    (r"^zc(\d{3,4})yr$", 0.12),
    (r"^d?gs(\d{1,2})mo?$", 1.0),
)
_CODES = (
    (r"^(?:svenpy|svenf|tipsy|tipspy|tipsf|threefy|threeff|dfii|fii)(\d{1,2})$", 12.0),
    (r"(?:^|\.)r(\d{3})x(?:$|\.)", 1.2),
    (r"^d?tb(\d)(?:ms)?$", 1.0),
    (r"\briflgf[cs]m(\d\d)_", 1.0),
    (r"\briflgf[cs]y(\d\d)_", 12.0),
    (r"^[a-z]\d{3}(\d\d)m index$", 1.0),
    (r"^[a-z]\d{3}(\d\d)y index$", 12.0),
)
_QUOTES = {
    "zero": r"zero.?(coupon(?! (bond )?price)|yield|rate|curve)|\bspot\b|\bsr_\d|^(sveny|tipsy|zc|threefy)\d",
    "par": r"constant.maturit|\bpar\b(?! an)|\bpy_\d|^(d?gs|svenpy|tipspy|dfii|fii)\d|riflgfc"
    r"|^bbsis\S*\.zar\.",
    "forward": r"forward|fwd|\bif_\d|^(svenf|tipsf|threeff)\d",
    "discount": r"discount (basis|rate)|bank discount|^d?tb\d|riflgfs",
    "price": r"discount.(factor|function)|zero.?coupon (bond )?price",
}
QUOTED = {
    "zero": "zero yields",
    "par": "par yields",
    "forward": "forward rates",
    "discount": "discount rates",
    "price": "zero-coupon prices",
}
_BARE = re.compile(r"\d+([.,]\d*)?", re.ASCII)
_NOT_A_RATE = re.compile(r"spread|minus|premi|inflation|break.?even|change|growth|volatil|average")


class Header(NamedTuple):
    months: float | None = None
    quote: str | None = None
    stem: str = ""  # the header without its maturity
    plain: bool = False  # so sure a reading that the series goes by it in any model


def is_bare(header: str) -> bool:
    return bool(_BARE.fullmatch(header))


def stated_quote(text: str) -> str | None:
    """None if the text names no quote, or several."""
    named = [quote for quote, pattern in _QUOTES.items() if re.search(pattern, folded(text))]
    # Forward rates are often described by the curve that they come from.
    if set(named) == {"zero", "forward"} and re.search(r"\bif_\d|^svenf", folded(text)):
        return "forward"
    if not named and re.search(r"\bswap\b(?!.curve)", folded(text)):
        return "par"
    return named[0] if len(named) == 1 else None


@lru_cache(maxsize=20_000)
def read_header(header: str) -> Header:
    text, quote = folded(header), stated_quote(header)
    for pattern, months in (*_PLAIN_CODES, *_CODES):
        if found := re.search(pattern, text, re.ASCII):
            stem = re.sub(r"(?<=gs)mo?$|(?<=gf.)[my]|[my](?= index)", "", _without(found))
            plain = (pattern, months) in _PLAIN_CODES
            return Header(parse_maturity(int(found[1]) * months), quote, stem, plain)
    if (tenor := find_tenor(text)) is None or _NOT_A_RATE.search(text):
        return Header(None, quote, text)
    plain = (tenor.plain and not re.search("forward|fwd", text)) or bool(
        re.search(r"\bsr_\d", text)
    )
    return Header(tenor.months, quote, tenor.stem, plain)


def _without(found: re.Match[str]) -> str:
    return found.string[: found.start(1)] + found.string[found.end(1) :]


def stated_maturity(header: str) -> float | None:
    """The months of a yield, from `3M`, `10 Yr`, `DGS3MO`, `USGG2YR Index`, `1Y6M` and the like."""
    found = read_header(header)
    return found.months if found.plain or found.quote != "forward" else None
