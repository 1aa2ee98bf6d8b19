"""Know the words and numbers that publishers write in a column of figures where they give none.

Unlike the marks in `numbers.py`, these can also be headers or labels, so they count only among figures.
"""

import math
import re

from cohortcast.core.words import folded, folded_words

LONGEST_WORD = 40  # Chosen: longer text is a note

# A figure that exists, and is kept back because it is small or rests on few events.
_WITHHELD = folded_words(
    "suppressed, supp, withheld, masked, confidential, unreliable, not published, np, n.p., secret, "
    "secret statistique, confidentiel, confidencial, secreto estadístico, sigilo, geheim, vertraulich, riservato, "
    "sekretess, prikket, diskretioneret, 秘匿"
)
_ABSENT = folded_words(
    "x, not applicable, not available, unavailable, no data, missing, not reported, not calculated, nd, n/d, s/d, "
    "s.o., sans objet, non disponible, no disponible, no aplica, no aplicable, sin datos, sin dato, não disponível, "
    "não se aplica, sem dados, non disponibile, k.A., keine Angabe, entfällt, nicht verfügbar, n.v.t., "
    "niet beschikbaar, uppgift saknas, ikke tilgjengelig, ei tietoa, brak danych, b.d., нет данных, 不詳"
)
# The American Community Survey's marks, in tables, for too few cases.
_SYMBOLS = {"\u00d7", "/", "*", "**", "***", "N", "(D)", "(S)", "(NA)", "[u]"}
_UNDER = re.compile(
    r"(?:(?P<or_equal><=|\u2264)|<|less than|fewer than) ?(?P<bound>[0-9]{1,3}(?:[.,][0-9]+)?)", re.IGNORECASE
)

# The US Census Bureau's API writes these for an estimate or a margin that it cannot give.
CENSUS_MARKS = (-222222222, -333333333, -555555555, -666666666, -888888888, -999999999)
# Older statistical programs write these. Among balances they may be figures.
NINES = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, -9999999, -99999999)


def is_word_for_missing(text: str) -> bool:
    """Tell whether a cell among figures says that it has none."""
    if len(text) > LONGEST_WORD or text.startswith("#"):  # a sheet's error is a fault, whatever its words
        return False
    return text in _SYMBOLS or folded(text) in _ABSENT or is_withheld(text)


def is_withheld(text: str) -> bool:
    """Tell whether a cell says that its figure was kept back, as `Suppressed` and `<10` do."""
    return len(text) <= LONGEST_WORD and (folded(text) in _WITHHELD or stated_bound(text) is not None)


def stated_bound(text: str) -> int | None:
    """Give the whole number that a cell such as `<10` or `<=5` says its figure is below."""
    under = _UNDER.fullmatch(text)
    if under is None:
        return None
    bound = float(under["bound"].replace(",", "."))
    return math.floor(bound) + 1 if under["or_equal"] else math.ceil(bound)
