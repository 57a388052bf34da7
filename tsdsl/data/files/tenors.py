"""One grammar for lengths of time in text: `3M`, `1/4 yr`, `1Y6M`, `91 days`, `10 Jahre`, `5年`."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from tsdsl.labels import MONTHS_IN, PLAIN_UNITS, parse_maturity

_OTHER = {
    "years": "j jahr jahre jahren jaar a an ans annee annees ano anos anno anni ar vuosi vuotta "
    "rok lata lat yil год года лет 年 년",
    "months": "mon monat monate monaten maand maanden mois mes meses mese mesi man manad manader "
    "mnd mdr kk мес месяц месяца месяцев 月 个月 個月 ヶ月 ケ月 カ月 ヵ月 か月 개월",
    "weeks": "w woche wochen semaine semaines semana semanas settimana settimane 週 週間 周 주",
    "days": "d day days tag tage tagen jour jours dia dias giorno giorni 日 天 일",
    "business_days": "bd du",
}
UNITS = PLAIN_UNITS | {word: unit for unit, spelt in _OTHER.items() for word in spelt.split()}
_COUNTS = dict(
    zip(
        "one two three four five six seven eight nine ten twelve fifteen twenty thirty".split(),  # noqa: SIM905
        [*range(1, 11), 12, 15, 20, 30],
        strict=True,
    )
)
_SUFFIXES = "t|d|z|zc|yld|yield|rate|spot|gov|govt|cmt"  # as in US10YT=RR
_TERM = re.compile(
    r"(?<![\d,])(?<!\d\.)(?:(?:(?P<whole>\d{1,3})[ -])?(?P<above>\d{1,2})/(?P<below>[1-9]\d?)"
    r"|(?P<decimal>\d{1,4}(?:[.,]\d{1,6})?|(?<![\w.])\.\d{1,6})"
    rf"|(?<![a-z-])(?<!ty )(?P<word>{'|'.join(_COUNTS)})(?=[ -]))"
    rf"[ _.-]?(?P<unit>{'|'.join(sorted(UNITS, key=len, reverse=True))})"
    rf"(?P<suffix>{_SUFFIXES})?(?![a-zа-я])",
    re.ASCII,
)
_JOINT = re.compile(r" ?(and|und|et|y|e|,|_)? ?")
# What stands before the second end of a range (1-3 years), or before decimals (1_5Y).
_RANGE = re.compile(r"(?<![a-z\d.])(\d{1,2}(?:[.,]\d+)?) ?(?:[-–~x]|to|bis|a) ?$")
_OPEN_END = re.compile(r"(?:[<>/]|over|under|up to|more than|less than|uber) ?$")
_UNDERSCORED = re.compile(r"(?<![a-z\d])\d{1,2}_(?:5|25|75)$")


class Tenor(NamedTuple):
    months: float
    stem: str  # the text without it, which the columns of one curve share
    plain: bool  # one number and an English unit, standing as a word of their own


@lru_cache(maxsize=20_000)
def folded(text: str) -> str:
    """In lower case, without accents, wide digits or fractions in one sign."""
    text = re.sub(r"(?<=\d)(?=[¼½¾])", " ", text[:400])
    letters = unicodedata.normalize("NFKD", text.lower().replace("ı", "i"))
    bare = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", letters))
    return " ".join(bare.replace("⁄", "/").split())


def find_tenor(text: str) -> Tenor | None:
    """None unless the text, which is `folded`, holds just one length of time, however often."""
    if text in ("o/n", "overnight"):
        return Tenor(round(MONTHS_IN["days"], 4), "", False)
    terms = [term for term in _TERM.finditer(text) if _stands(term, text)]
    if not terms:
        return None
    first, last = terms[0], terms[-1]
    lengths = [_number(term) * MONTHS_IN[UNITS[term["unit"]]] for term in terms]
    if len(terms) == 2 and _is_compound(first, last, text):
        lengths, plain = [sum(lengths)], False
    elif any(_is_part_of_more(term, text) for term in terms):
        return None
    else:
        plain = any(_is_plain(term, text) for term in terms)
    found = {parse_maturity(length) for length in lengths}
    if len(found) > 1 or (months := found.pop()) is None:
        return None
    return Tenor(months, text[: first.start()] + text[last.end("unit") :], plain)


def _number(term: re.Match[str]) -> float:
    if term["word"]:
        return _COUNTS[term["word"]]
    if term["decimal"]:
        return float(term["decimal"].replace(",", "."))
    return int(term["whole"] or 0) + int(term["above"]) / int(term["below"])


def _is_glued(term: re.Match[str], text: str) -> bool:
    return bool(re.search(r"[a-z]$", text[: term.start()]))


def _stands(term: re.Match[str], text: str) -> bool:
    """Codes end in all kinds of letters: the D of FCMYGBAG2D is for daily."""
    if term["unit"] in ("y", "m") or len(term["unit"]) > 2 or not term["unit"].isascii():
        return True
    if term["unit"] in PLAIN_UNITS or term[0] == text:
        return True
    if term["unit"] == "w" or _is_glued(term, text) or term["suffix"]:
        return term["unit"] == "w" and not text[term.end() :][:1].isdigit()
    # A lone letter, unless it touches its number, is an article: "series 2 a year ago".
    return not re.search(r"\d[ .-]\w$", term[0]) and not text[term.end() :][:1].isdigit()


def _is_compound(first: re.Match[str], last: re.Match[str], text: str) -> bool:
    """1Y6M, but not the spread T10Y3M."""
    return (
        (UNITS[first["unit"]], UNITS[last["unit"]]) == ("years", "months")
        and bool(_JOINT.fullmatch(text[first.end() : last.start()]))
        and _number(last) < 12
        and (not _is_glued(first, text) or text[: first.start()] == "x")  # as R writes names
    )


def _is_part_of_more(term: re.Match[str], text: str) -> bool:
    before, after = text[: term.start()], text[term.end() :]
    start = _RANGE.search(before)
    return (
        (start is not None and float(start[1].replace(",", ".")) < _number(term))
        or bool(_OPEN_END.search(before) and not re.search(r"[a-z\d]/$", before))
        or bool(_UNDERSCORED.search(before + (term["decimal"] or "")))
        or bool(re.match(r"\d|\+| (and|or) (over|more|above)", after))
    )


def _is_plain(term: re.Match[str], text: str) -> bool:
    return (
        term["unit"] in PLAIN_UNITS
        and not (term["word"] or term["suffix"] or _is_glued(term, text))
        and not re.search(r"\.$", text[: term.start()])
        and not re.search(r"\d\.[a-z]", term[0])
    )
