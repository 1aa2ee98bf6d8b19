"""Turn bytes into text: undo their compression, and find their encoding."""

import codecs
import gzip
import io
import re
import zlib
from dataclasses import dataclass

import charset_normalizer

from cohortcast.core.errors import Invalid, listing
from cohortcast.files.limits import Limits
from cohortcast_schemas import Fault

GZIP_SIGNATURE = b"\x1f\x8b"
PIECE = 2**20  # Chosen: how much is handled at a time, which bounds the memory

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

# Another code page's letters, read as cp1252, seldom fall within one of these alphabets.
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

    content: bytes
    encoding: str
    doubt: str | None = None  # a warning's message, if the encoding is a guess

    def stream(self) -> io.TextIOWrapper:
        """Open the text at its start, past any byte order mark, with its line ends as they are."""
        stream = io.TextIOWrapper(io.BytesIO(self.content), self.encoding, newline="")
        if stream.read(1) != "\ufeff":
            stream.seek(0)
        return stream


def unpack(content: bytes, limits: Limits) -> bytes:
    """Undo one layer of gzip. It is measured first, so that a file that swells past the limit is never held."""
    size = 0
    try:
        with gzip.open(io.BytesIO(content)) as stream:
            while piece := stream.read(PIECE):
                size += len(piece)
                limits.check_unpacked(size)
        return gzip.decompress(content)
    except (OSError, EOFError, zlib.error):
        raise Invalid("damaged_file", "The gzip file is damaged or cut short. Send it again.") from None


def as_text(content: bytes, stated: str | None) -> Text:
    """Find the encoding that the whole file is valid in, or refuse the file.

    The user's statement wins, then a byte order mark, then the file's declaration. Only if there is neither of the
    first two may cp1252 be guessed.
    """
    certain = stated or _marked_encoding(content)
    if certain:
        text = Text(content, _codec_name(certain))
    elif declared := _declared_encoding(content):
        text = _as_declared(content, declared)
    else:
        text = Text(content, _unmarked_utf_16(content) or "utf-8")

    bad_line = _first_bad_line(content, text.encoding)
    if bad_line is None:
        return text
    if not certain and (words := _western_words(content)):
        doubt = f"The file is not UTF-8, and was read as cp1252: {listing(words)}. If that is wrong, add encoding=."
        return Text(content, "cp1252", doubt)
    raise _wrong_encoding(content, text.encoding, bad_line)


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    return None


def _declared_encoding(content: bytes) -> str | None:
    declaration = PC_AXIS_CODEPAGE.search(content[:DECLARATION_BYTES])
    return declaration["name"].decode() if declaration else None


def _as_declared(content: bytes, declared: str) -> Text:
    """Follow the file's declaration, but for the two ways in which it is often out."""
    encoding = _codec_name(declared)
    if encoding != "utf-8" and not content.isascii() and _first_bad_line(content, "utf-8") is None:
        # An editor saves as UTF-8 and leaves the declaration. Other text is hardly ever valid UTF-8.
        doubt = f"The file declares {declared}, but is UTF-8 and was read so. If that is wrong, add encoding=."
        return Text(content, "utf-8", doubt)
    if encoding == "iso8859-1" and _first_bad_line(content, "cp1252") is None:
        # This is the same, but with the dashes and letters that Windows writes under that name.
        return Text(content, "cp1252")
    return Text(content, encoding)


def _codec_name(name: str) -> str:
    """Give Python's own name for an encoding, or refuse a name that is none in which files are written."""
    try:
        encoding = codecs.lookup(name).name
        if encoding not in NOT_FILE_ENCODINGS:
            io.TextIOWrapper(io.BytesIO(), encoding)  # this fails for a codec of bytes, such as base64
            return encoding
    except LookupError:
        pass
    raise Invalid("unknown_encoding", f"{name!r} is no file encoding. Try encoding=utf-8 or encoding=cp1252.")


def _unmarked_utf_16(content: bytes) -> str | None:
    """Recognise UTF-16 by the NUL that it pairs with each ASCII character, if half of the pairs have one."""
    sample = content[:UTF_16_SAMPLE_BYTES]
    pair_count = len(sample) / 2
    leading_nuls = sample[0::2].count(0)
    trailing_nuls = sample[1::2].count(0)
    if max(leading_nuls, trailing_nuls) < max(FEWEST_NULS_OF_UTF_16, pair_count / 2):
        return None
    return "utf-16-le" if trailing_nuls > leading_nuls else "utf-16-be"


def _first_bad_line(content: bytes, encoding: str) -> int | None:
    """Give the number of the first line that is not text in this encoding, or None if all are.

    A NUL counts as a fault: no text has one, and Postgres cannot store it.
    """
    stream = io.TextIOWrapper(io.BytesIO(content), encoding, errors="surrogateescape")
    line = 1
    try:
        while piece := stream.read(PIECE):
            if fault := NUL_OR_UNDECODED.search(piece):
                return line + piece.count("\n", 0, fault.start())
            line += piece.count("\n")
    except UnicodeError:
        return line
    return None


def _western_words(content: bytes) -> list[str]:
    """List some words with accents if the whole file reads as one Western language in cp1252, and else none."""
    beyond_ascii = bytes(set(content.translate(None, ASCII_BUT_NUL))).decode("cp1252", "replace")
    letters = {letter.lower() for letter in beyond_ascii} - PLAIN_SIGNS
    if not any(letters <= set(alphabet) for alphabet in WESTERN_ALPHABETS.values()):
        return []
    sample = content[:PIECE].decode("cp1252", "replace")
    has_unpaired_quote = (OPENING_QUOTE in sample) != (CLOSING_QUOTE in sample)
    if has_unpaired_quote or NOT_WESTERN.search(sample):
        return []
    words = [word for word in dict.fromkeys(BETWEEN_WORDS.split(sample)) if not word.isascii()]
    return words or sorted(letters)


def _wrong_encoding(content: bytes, encoding: str, line: int) -> Invalid:
    if b"\x00" in content and not encoding.startswith(("utf-16", "utf-32")):
        message = (
            f"Line {line} or a later one holds a NUL byte, which no text has. Remove it, or save the table as CSV."
        )
        return Invalid("wrong_encoding", message, [Fault(row=line, message="not text")])

    message = f"Line {line} is not {encoding} text. Name the file's encoding, as in encoding=cp1252"
    likely = charset_normalizer.from_bytes(content[:PIECE]).best()
    if likely:
        message += f" (one guess is {likely.encoding})."
    else:
        message += ". If it is no text, save it as CSV or xlsx."
    return Invalid("wrong_encoding", message, [Fault(row=line, message=f"not {encoding} text")])
