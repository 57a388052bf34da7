"""The maturity that a column's header states."""

from __future__ import annotations

import re

from tsdsl.labels import parse_maturity

_NUMBER = r"(\d{1,4}(?:[.,]\d{1,6})?)"
_UNIT = r"(months?|mths?|mos?|m|years?|yrs?|y|weeks?|wks?)"
# Publishers' codes, each with the months in a unit of its number.
_CODES = [
    (re.compile(pattern, re.ASCII), months)
    for pattern, months in (
        (r"^d?gs(\d{1,2})mo?$", 1.0),
        (r"^(?:d?gs|sveny|acmy)(\d{1,2})$", 12.0),
        (r"(?:^|\.)r(\d\d)xx(?:$|\.)", 12.0),
        (r"^zc(\d{3,4})yr$", 0.12),
    )
]
_ECB = re.compile(r"\bsr_(?:(\d{1,3})y)?(?:(\d{1,3})m)?\b", re.ASCII)
_IN_WORDS = re.compile(rf"(?<![a-z0-9.,]){_NUMBER}[ _-]?{_UNIT}(?![a-z0-9])", re.ASCII)
_PAR = re.compile(r"d?gs\d{1,2}(mo?)?|[\d.]+ (mo|yr)")
_NOT_A_YIELD = re.compile(r"spread|minus|premi|forward|fwd|inflation|change|growth|volatil|average")


def is_bare(header: str) -> bool:
    return bool(re.fullmatch(r"\d+([.,]\d*)?", header, re.ASCII))


def stated_maturity(header: str) -> float | None:
    """Months, from `3M`, `10 Yr`, `DGS3MO`, `SVENY07`, `SR_10Y`, `R10XX`, `ZC025YR` and the like."""
    text = " ".join(header.lower().split())
    for pattern, months in _CODES:
        if found := pattern.search(text):
            return parse_maturity(int(found[1]) * months)
    if (found := _ECB.search(text)) and any(found.groups()):
        return parse_maturity(12 * int(found[1] or 0) + int(found[2] or 0))
    named = {parse_maturity(f"{n.replace(',', '.')}{unit}") for n, unit in _IN_WORDS.findall(text)}
    return named.pop() if len(named) == 1 and not _NOT_A_YIELD.search(text) else None


def look_like_par_yields(headers: list[str]) -> bool:
    """Whether these are the US Treasury's or FRED's names for constant-maturity yields."""
    return bool(headers) and all(_PAR.fullmatch(header.lower()) for header in headers)
