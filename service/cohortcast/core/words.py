"""Compare words as a reader would, and know the words for a total."""

import re
import unicodedata


def folded(text: str) -> str:
    """Return the text in lower case, with no accents, and with single spaces in place of punctuation."""
    decomposed = unicodedata.normalize("NFKD", text.casefold())
    unaccented = "".join(letter for letter in decomposed if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+", unaccented))


def word_list(listed: str) -> tuple[str, ...]:
    """Split a list of words at its commas."""
    return tuple(word.strip() for word in listed.split(","))


def folded_words(listed: str) -> frozenset[str]:
    """Fold a list of words that is written as their languages write them."""
    return frozenset(map(folded, word_list(listed)))


# These mean a total wherever they stand in a label.
TOTAL_WORDS = frozenset(
    word_list(
        "total, totals, totaal, totalt, totale, subtotal, insgesamt, gesamt, ensemble, summa, samtliga, yhteensa, "
        "ogo\u0142em, zusammen"
    )
)
# These mean a total when they are the whole label.
TOTAL_LABELS = TOTAL_WORDS.union(
    word_list(
        "all, all ages, all areas, all persons, tot, sum, i alt, riket, hele landet, hela landet, whole country, "
        "koko maa, statewide, nationwide"
    ),
    folded_words(
        "ialt, totales, totais, totaux, razem, celkem, spolu, összesen, ukupno, skupaj, kokku, iš viso, toplam, "
        "σύνολο, всего, итого, общо, 総数, 総計, 合計, 總計, 合计, 总计, 합계, 총계"
    ),
)
