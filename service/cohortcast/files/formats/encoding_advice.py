"""Offer the encodings in which a file decodes, with a word of it in each, so that its user can tell the right one.

General detectors judge by prose. A table has only some names among its figures, so these are judged one by one.
"""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple

from cohortcast.files.formats.sources import Source
from cohortcast.files.remedies import adding
from cohortcast_schemas import Remedy

WESTERN_ALPHABETS = {
    "Portuguese": "áàâãçéêíóôõúü",
    "Spanish": "áéíñóúü",
    "Catalan": "àçéèíïóòúüáñ",
    "French": "àâçéèêëîïôûùüÿœ",
    "German": "äöüßé",
    "Swedish and Finnish": "åäöéü",
    "Danish and Norwegian": "æøåéü",
    "Dutch": "éëïöüâúè",
}
LATIN_ALPHABETS = WESTERN_ALPHABETS | {
    "Italian": "àèéìòù",
    "Icelandic and Faroese": "áðéíóúýþæöø",
    "Polish": "ąćęłńóśźż",
    "Czech": "áčďéěíňóřšťúůýž",
    "Slovak": "áäčďéíĺľňóôŕšťúýž",
    "Hungarian": "áéíóöőúüű",
    "Slovene, Croatian and Serbian": "čćđšž",
    "Romanian": "ăâîşţ",
    "Turkish": "çğ\u0131İöşüâ",
    "Estonian": "äöõüšž",
    "Latvian": "āčēģīķļņšūž",
    "Lithuanian": "ąčęėįšųūž",
}
# Those that statistics are published in. Of two that make equal sense of a file, the earlier is likelier.
ENCODINGS = (
    *("utf-8", "cp1252", "cp1250", "iso8859-2", "cp1254", "cp1257", "cp850", "mac-roman", "cp852"),
    *("cp949", "cp932", "gb18030", "cp950", "euc_jp"),
    *("cp1251", "cp1253", "koi8-r", "cp866", "cp1255", "cp1256", "cp874", "iso8859-1"),
)
WIDE_ENCODINGS = ("utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")  # their text is full of NUL bytes
# Each of these has its everyday characters in a smaller, older set. Misread bytes mostly fall outside it.
EVERYDAY_CHARACTERS = {
    "cp949": ("euc_kr", b"\xb0", b"\xc9"),  # KS X 1001, the rows of Hangul
    "cp932": ("euc_jp", b"\xa1", b"\xd0"),  # JIS X 0208, to the end of level 1
    "euc_jp": ("euc_jp", b"\xa1", b"\xd0"),
    "gb18030": ("gb2312", b"\xb0", b"\xd8"),  # GB 2312, level 1
    "cp950": ("big5", b"\xa4", b"\xc7"),  # Big5, the frequent characters
}
# Every word of these scripts has a vowel, and many bytes of another script decode as their consonants.
VOWELS = {"CYRILLIC": set("аеёиоуыэюяіїєъ"), "GREEK": set("αεηιουωάέήίόύώ")}
FEWEST_VOWELS = 0.25  # Chosen: as a share of a word's letters; Russian and Greek have some 0.4
MOST_ACCENTED_IN_A_ROW = 3  # Chosen: as in "Třebíč" and "Łódź", with one to spare
MOST_OFFERED = 6  # Chosen: enough to choose from, in a message that stays readable
FAR_LESS_SENSE = 4  # Chosen: a reading with a quarter of the best one's likely words only clutters the message
MOST_WORDS = 200  # Chosen: enough to judge by
LONGEST_WORD = 60  # Chosen: bytes; enough to recognise
CONTROL_CHARACTER = re.compile("[\x80-\x9f]")
# No encoding above has one of these bytes within a character.
WORD = re.compile(rb"[^\x00-\x2f:;]+")


class Offer(NamedTuple):
    """An encoding in which the whole file decodes."""

    encoding: str
    example: str  # a word of the file, as it then reads

    @property
    def remedy(self) -> Remedy:
        return adding(encoding=self.encoding)

    def __str__(self) -> str:
        return f"encoding={self.encoding} ({self.example})" if self.example else f"encoding={self.encoding}"


def offers(source: Source) -> list[Offer]:
    """List the encodings in which the whole file decodes, the likeliest first."""
    if b"\x00" in source.start:
        return [Offer(encoding, "") for encoding in WIDE_ENCODINGS if _is_wide_text(source, encoding)]
    return list(islice(_ranked_offers(source), MOST_OFFERED))


def _ranked_offers(source: Source) -> Iterator[Offer]:
    words = _words_beyond_ascii(source)
    readings = {encoding: [word.decode(encoding, "ignore") for word in words] for encoding in ENCODINGS}
    senses = {encoding: _sense(reading, encoding) for encoding, reading in readings.items()}
    best_sense = 0.0  # of those offered
    offered: list[list[str]] = []
    for encoding in sorted(ENCODINGS, key=lambda encoding: -senses[encoding]):
        if senses[encoding] < best_sense / FAR_LESS_SENSE:
            return
        reading = readings[encoding]
        is_alike = reading in offered and len(words) < MOST_WORDS
        is_needless = bool(offered) and (is_alike or bool(CONTROL_CHARACTER.search("".join(reading))))
        if not is_needless and _decodes(source, encoding):
            offered.append(reading)
            best_sense = max(best_sense, senses[encoding])
            yield Offer(encoding, "".join(filter(str.isprintable, reading[0])) if reading else "")


def _words_beyond_ascii(source: Source) -> list[bytes]:
    """Give some distinct words from the first piece that is not all ASCII."""
    for piece in source.pieces():
        if not piece.isascii():
            words = dict.fromkeys(word[:LONGEST_WORD] for word in WORD.findall(piece) if not word.isascii())
            return list(words)[:MOST_WORDS]
    return []


def _sense(words: list[str], encoding: str) -> float:
    """Give the share of the words that could be those of one language."""
    if encoding == "utf-8":
        return 1.0  # other text is hardly ever valid UTF-8
    if encoding in EVERYDAY_CHARACTERS:
        counts = [sum(_is_east_asian(word, encoding) for word in words)]
    else:
        cased = [word for word in words if _is_cased_like_a_word(word)]
        counts = [sum(_is_latin(word, alphabet) for word in cased) for alphabet in LATIN_ALPHABETS.values()]
        counts.append(sum(map(_is_of_another_alphabet, cased)))
    return max(counts) / max(len(words), 1)


def _is_cased_like_a_word(word: str) -> bool:
    return not any(first.islower() and second.isupper() for first, second in pairwise(word))


def _is_latin(word: str, alphabet: str) -> bool:
    accented = re.findall(r"[^\x00-\x7f]+", word)
    if not accented or max(map(len, accented)) > MOST_ACCENTED_IN_A_ROW or not re.search("[A-Za-z]", word):
        return False
    return all(letter in alphabet or letter.lower() in alphabet for letter in "".join(accented))


def _is_of_another_alphabet(word: str) -> bool:
    letters = [letter for letter in word if letter.isalpha() or not letter.isascii()]
    scripts = {unicodedata.name(letter, "").partition(" ")[0] for letter in letters}
    if len(scripts) != 1 or not all(unicodedata.category(letter)[0] in "LM" for letter in letters):
        return False
    (script,) = scripts
    if script in VOWELS:
        return sum(letter.lower() in VOWELS[script] for letter in letters) >= FEWEST_VOWELS * len(letters)
    return script != "LATIN"


def _is_east_asian(word: str, encoding: str) -> bool:
    older_set, first, beyond = EVERYDAY_CHARACTERS[encoding]
    letters = [letter for letter in word if letter.isalpha()]
    return bool(letters) and all(first <= letter.encode(older_set, "ignore") < beyond for letter in letters)


def _decodes(source: Source, encoding: str) -> bool:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        if any("\x00" in decoder.decode(piece) for piece in source.pieces()):
            return False
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True


def _is_wide_text(source: Source, encoding: str) -> bool:
    """Tell whether the file decodes, and has a year. Almost any bytes decode as UTF-16, but into no digits."""
    return bool(re.search("[0-9]{4}", source.start.decode(encoding, "ignore"))) and _decodes(source, encoding)
