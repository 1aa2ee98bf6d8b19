"""Recognise a scale, such as thousands or per cent, in the words of a unit or a title."""

import re
from dataclasses import dataclass

_MARK = r"[\s,.'\u2019]?"


def _scale(digits: str, words: str, sign: str = "(?!)") -> re.Pattern[str]:
    """Match a scale that is written in digits, in whole words, or as a sign."""
    number = rf"(?<![0-9])(?<![0-9][,.]){digits}(?!{_MARK}[0-9]{{3}})(?![0-9])"
    return re.compile(rf"{number}|(?<![^\W\d_])(?:{words})(?![^\W\d_])|{sign}", re.IGNORECASE)


_THOUSAND = (
    r"thousand(?:s|ths?)?|ths|thsd?|tsd|tausend\w*|tusen\w*|tusind\w*|tuhat\w*|tuhan\w+|duizend\w*|milliers?|"
    r"(?:per ?|pro|pour )mille|migliaia|milhar(?:es)?|mil|millares|miles de|en miles|tys|\u0442\u044b\u0441\w*|"
    r"000'?s"
)
# The largest first, since its words may hold a smaller one's.
_SCALES = {
    10**6: _scale(
        f"1{_MARK}000{_MARK}000",
        r"mill?i[oó]n\w*|millon(?:es)?|milh(?:ão|ões|oes)|miljoe?n\w*|mio|mln|\u043c\u043b\u043d",
    ),
    10**5: _scale(f"100{_MARK}000", "100k|hundred thousands?"),
    10**4: _scale(f"10{_MARK}000", "10k|ten thousands?"),
    1000: _scale(f"(?:1{_MARK}|['(])000", _THOUSAND + "|^000(?= |$)|^miles$", "\u2030"),
    100: _scale("(?:per|/) ?100", r"per ?cent\w*|pro[cz]ent\w*|po(?:u)?r ?c(?:i)?ent\w*|pct", "%"),
}
# Numbers that say who is counted, as in "places of 10,000 or more" and "100% count".
_THRESHOLDS = re.compile(
    r"\b(?:over|above|under|below|least|than) [0-9][0-9,. ]*|[0-9][0-9,. ]{0,12}(?:\+|%|(?:or|and) (?:more|over|less))",
    re.IGNORECASE,
)


# Words that say how exact the figures are, as in "rounded to the nearest thousand".
_ROUNDING = re.compile(r"\b(?:rounded (?:off )?to|nearest)\b(?:[^;,()]|,(?=[0-9]))*", re.IGNORECASE)
# A phrase that gives a denominator runs to the end of its clause.
_PER_PHRASE = re.compile(
    r"(?:(?<![^\W\d_])(?:per|pro|par|pour|por|pr|je|na|for every|for each|to(?= 1[0,. ]))(?:mille)?(?![^\W\d_])"
    r"(?! year| annum| [0-9]{1,2} [a-z])|/|\u2030)"
    r"(?:[^;,()]|,(?=[0-9]))*",
    re.IGNORECASE,
)
PER_CENT = 100
_MULTIPLES_IN_WORDS = {1000: "thousands", 10**6: "millions"}


@dataclass(frozen=True)
class Scales:
    """The scales that one text names. Each is 1 where it names none."""

    multiple: int  # of counts, as in "thousands"
    per: int  # of rates, as in "per 1,000" or "%"


def scale_of(text: str | None) -> int:
    """Give 1000 for both `thousands` and `per 1,000`, and 1 where the text names no scale."""
    words = _THRESHOLDS.sub(" ", _ROUNDING.sub(" ", text or ""))
    for scale, pattern in _SCALES.items():
        if pattern.search(words):
            return scale
    return 1


def scales_in(text: str | None) -> Scales:
    """Tell a text's multiple from its denominator, as in "thousands; rates per 100,000"."""
    words = _ROUNDING.sub(" ", text or "")
    per = max((scale_of(phrase) for phrase in _PER_PHRASE.findall(words)), default=1)
    multiple = scale_of(_PER_PHRASE.sub(" ", words))
    if multiple == PER_CENT:
        return Scales(multiple=1, per=max(per, PER_CENT))
    return Scales(multiple=multiple, per=per)


def multiple_in_words(multiple: int) -> str:
    """Write a multiple so that `scale_of` reads it back."""
    return _MULTIPLES_IN_WORDS.get(multiple, f"units of {multiple:,}")
