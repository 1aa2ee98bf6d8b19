"""Turn bytes into text, by finding their encoding."""

import codecs
import io
import re
from dataclasses import dataclass
from typing import NamedTuple

from cohortcast.core.errors import Invalid, listing
from cohortcast.files.formats.encoding_advice import WESTERN_ALPHABETS, Offer, offers
from cohortcast.files.formats.sources import PIECE, Source
from cohortcast_schemas import Fault

# UTF-32 comes before UTF-16, whose mark begins its own.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
NOT_FILE_ENCODINGS = {"unicode-escape", "raw-unicode-escape", "idna", "punycode", "utf-7", "undefined"}
PC_AXIS_CODEPAGE = re.compile(rb'(?:^|[;\r\n])[ \t]{0,9}CODEPAGE\s*=\s*"(?P<name>[\w-]{1,30})"\s*;')
DECLARATION_BYTES = 100_000  # Chosen: the declaration stands among a file's first keywords
UTF_16_SAMPLE_BYTES = 2000  # Chosen: some lines of any table
FEWEST_NULS_OF_UTF_16 = 2  # Chosen: a single NUL is a stray byte
NUL_OR_UNDECODED = re.compile("[\x00\ud800-\udfff]")

# Punctuation and symbols that any of those languages may have.
PLAIN_SIGNS = set(
    "\u00a0\u2018\u2019\u201c\u201d\u2013\u2014\u2026\u20ac\u00a9\u00ae\u00b0\u00aa\u00ba\u00a7\u00b4\u2030"
)
NOT_WESTERN = re.compile(
    r"[^\x00-\x7f\W]{4}"  # four accented letters in a row
    r"|[a-z][\u00c0-\u00de]"  # an accented capital within a word
    r"|[^\W\d][\u00a0\u2013\u2014\u2026\u2018\u201c\u201d\u00a9\u00ae\u00b0\u00a7][a-z]"  # a sign within a word
)
OPENING_QUOTE = "\u201c"
CLOSING_QUOTE = "\u201d"
ASCII_BUT_NUL = bytes(range(1, 128))
BETWEEN_WORDS = re.compile(r'[\x00-\x20,;"|]+')


@dataclass(frozen=True)
class Text:
    """A text that stays in bytes, and is decoded as it is read."""

    source: Source
    encoding: str
    line_ends: int
    doubt: str | None = None  # a warning's message, if the encoding is a guess

    def stream(self) -> io.TextIOWrapper:
        """Open the text at its start, past any byte order mark, with its line ends as they are."""
        stream = io.TextIOWrapper(self.source.open(), self.encoding, newline="")
        if stream.read(1) == "\ufeff":
            return stream
        return io.TextIOWrapper(self.source.open(), self.encoding, newline="")


class _Choice(NamedTuple):
    encoding: str
    doubt: str | None = None


class _Scan(NamedTuple):
    line_ends: int  # before any fault
    is_text: bool


def as_text(source: Source, stated: str | None) -> Text:
    """Find the encoding that the whole file is valid in, or refuse the file.

    The user's statement wins, then a byte order mark, then the file's declaration. Only if there is neither of the
    first two may cp1252 be guessed.
    """
    certain = stated or _marked_encoding(source.start)
    if certain:
        choice = _Choice(_codec_name(certain, source))
    elif declared := _declared_encoding(source.start):
        choice = _as_declared(source, declared)
    else:
        choice = _Choice(_unmarked_utf_16(source.start) or "utf-8")

    scan = _scan(source, choice.encoding)
    if scan.is_text:
        return Text(source, choice.encoding, scan.line_ends, choice.doubt)
    if not certain and (words := _western_words(source)):
        doubt = f"The file is not UTF-8, and was read as cp1252: {listing(words)}. If that is wrong, add encoding=."
        return Text(source, "cp1252", _scan(source, "cp1252").line_ends, doubt)
    raise _wrong_encoding(source, choice.encoding, line=scan.line_ends + 1)


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    return None


def _declared_encoding(content: bytes) -> str | None:
    declaration = PC_AXIS_CODEPAGE.search(content[:DECLARATION_BYTES])
    return declaration["name"].decode() if declaration else None


def _as_declared(source: Source, declared: str) -> _Choice:
    """Follow the file's declaration, but for the two ways in which it is often out."""
    encoding = _codec_name(declared, source)
    if encoding != "utf-8" and not all(map(bytes.isascii, source.pieces())) and _scan(source, "utf-8").is_text:
        # An editor saves as UTF-8 and leaves the declaration. Other text is hardly ever valid UTF-8.
        doubt = f"The file declares {declared}, but is UTF-8 and was read so. If that is wrong, add encoding=."
        return _Choice("utf-8", doubt)
    if encoding == "iso8859-1" and _scan(source, "cp1252").is_text:
        # This is the same, but with the dashes and letters that Windows writes under that name.
        return _Choice("cp1252")
    return _Choice(encoding)


def _codec_name(name: str, source: Source) -> str:
    """Give Python's own name for an encoding, or refuse a name that is none in which files are written."""
    try:
        encoding = codecs.lookup(name).name
        if encoding not in NOT_FILE_ENCODINGS:
            io.TextIOWrapper(io.BytesIO(), encoding)  # this fails for a codec of bytes, such as base64
            return encoding
    except LookupError:
        pass
    offered = offers(source)
    raise Invalid(
        "unknown_encoding",
        f"{name!r} is no file encoding. {_advice(offered)}",
        remedies=[offer.remedy for offer in offered],
    )


def _unmarked_utf_16(content: bytes) -> str | None:
    """Recognise UTF-16 by the NUL that it pairs with each ASCII character, if half of the pairs have one."""
    sample = content[:UTF_16_SAMPLE_BYTES]
    pair_count = len(sample) / 2
    leading_nuls = sample[0::2].count(0)
    trailing_nuls = sample[1::2].count(0)
    if max(leading_nuls, trailing_nuls) < max(FEWEST_NULS_OF_UTF_16, pair_count / 2):
        return None
    return "utf-16-le" if trailing_nuls > leading_nuls else "utf-16-be"


def _scan(source: Source, encoding: str) -> _Scan:
    """Count the lines, as far as they are text in this encoding.

    A NUL counts as a fault: no text has one, and Postgres cannot store it.
    """
    line_ends = 0
    with io.TextIOWrapper(source.open(), encoding, errors="surrogateescape") as stream:
        try:
            while piece := stream.read(PIECE):
                if not _is_plainly_text(piece) and (fault := NUL_OR_UNDECODED.search(piece)):
                    return _Scan(line_ends + piece.count("\n", 0, fault.start()), is_text=False)
                line_ends += piece.count("\n")
        except UnicodeError:
            return _Scan(line_ends, is_text=False)
    return _Scan(line_ends, is_text=True)


def _is_plainly_text(piece: str) -> bool:
    """Rule out both faults, many times faster than the pattern that finds one. An undecoded byte cannot be encoded."""
    try:
        return b"\x00" not in piece.encode()
    except UnicodeError:
        return False


def _western_words(source: Source) -> list[str]:
    """List some words with accents if the whole file reads as one Western language in cp1252, and else none.

    Another code page's letters, read as cp1252, seldom fall within one of those alphabets.
    """
    distinct_bytes: set[int] = set()
    for piece in source.pieces():
        distinct_bytes.update(piece.translate(None, ASCII_BUT_NUL))
    beyond_ascii = bytes(distinct_bytes).decode("cp1252", "replace")
    letters = {letter.lower() for letter in beyond_ascii} - PLAIN_SIGNS
    if not any(letters <= set(alphabet) for alphabet in WESTERN_ALPHABETS.values()):
        return []
    sample = source.start.decode("cp1252", "replace")
    has_unpaired_quote = (OPENING_QUOTE in sample) != (CLOSING_QUOTE in sample)
    if has_unpaired_quote or NOT_WESTERN.search(sample):
        return []
    words = [word for word in dict.fromkeys(BETWEEN_WORDS.split(sample)) if not word.isascii()]
    return words or sorted(letters)


def _wrong_encoding(source: Source, encoding: str, line: int) -> Invalid:
    offered = offers(source)
    is_wide = encoding.startswith(("utf-16", "utf-32"))
    if not offered and not is_wide and any(b"\x00" in piece for piece in source.pieces()):
        message = (
            f"Line {line} or a later one holds a NUL byte, which no text has. Remove it, or save the table as CSV."
        )
        return Invalid("wrong_encoding", message, [Fault(row=line, message="not text")])
    return Invalid(
        "wrong_encoding",
        f"Line {line} is not {encoding} text. {_advice(offered)}",
        [Fault(row=line, message=f"not {encoding} text")],
        remedies=[offer.remedy for offer in offered],
    )


def _advice(offered: list[Offer]) -> str:
    if not offered:
        return "No usual encoding fits the file. Save it as CSV in UTF-8, or as xlsx."
    return f"Name the encoding in which it reads rightly. The likeliest comes first: {' or '.join(map(str, offered))}."
