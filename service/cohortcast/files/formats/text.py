"""From bytes to text: compression and encodings."""

import codecs
import gzip
import io
import re
import zlib
from dataclasses import dataclass

import charset_normalizer

from cohortcast.core.errors import Invalid, listing
from cohortcast.files.limits import Limits
from cohortcast_schemas import Fault, Notice

GZIP = b"\x1f\x8b"
PIECE = 2**20
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
NOT_FILE_ENCODINGS = {"unicode-escape", "raw-unicode-escape", "idna", "punycode", "utf-7", "undefined"}
# Another code page's letters, read as cp1252, seldom fall within one of these alphabets.
WESTERN_ALPHABETS = (
    "áàâãçéêíóôõúü",
    "áéíñóúü",
    "àçéèíïóòúüáñ",
    "àâçéèêëîïôûùüÿœ",
    "äöüßé",
    "åäöéü",
    "æøåéü",
    "éëïöüâúè",
)
PLAIN_SIGNS = set(
    "\u00a0\u2018\u2019\u201c\u201d\u2013\u2014\u2026\u20ac\u00a9\u00ae\u00b0\u00aa\u00ba\u00a7\u00b4\u2030"
)
UNLIKELY = re.compile(
    r"[^\x00-\x7f\W]{4}|[a-z][\u00c0-\u00de]|[^\W\d][\u00a0\u2013\u2014\u2026\u2018\u201c\u201d\u00a9\u00ae\u00b0\u00a7][a-z]"
)


@dataclass(frozen=True)
class Text:
    """Stays in bytes, and is decoded as it is read."""

    content: bytes
    encoding: str
    guess: Notice | None = None

    def stream(self) -> io.TextIOWrapper:
        stream = io.TextIOWrapper(io.BytesIO(self.content), self.encoding, newline="")
        if stream.read(1) != "\ufeff":
            stream.seek(0)
        return stream


def unpack(content: bytes, limits: Limits) -> bytes:
    """Measured first, so that a file that swells past the limit is never held."""
    size = 0
    try:
        with gzip.open(io.BytesIO(content)) as stream:
            while piece := stream.read(PIECE):
                limits.check_unpacked(size := size + len(piece))
        return gzip.decompress(content)
    except (OSError, EOFError, zlib.error):
        raise Invalid("damaged_file", "The gzip file is damaged or cut short. Send it again.") from None


def as_text(content: bytes, stated: str | None) -> Text:
    marked = next((name for mark, name in BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    declared = None if stated or marked else _declared(content)
    encoding = _known(stated or marked or declared or _unmarked_utf_16(content) or "utf-8")
    if declared and encoding != "utf-8" and not content.isascii() and _first_bad_line(content, "utf-8") is None:
        # An editor saves as UTF-8 and leaves the declaration. Other text is hardly ever valid UTF-8.
        message = f"The file declares {declared}, but is UTF-8 and was read so. If that is wrong, add encoding=."
        return Text(content, "utf-8", Notice(code="encoding_guessed", message=message))
    if declared and encoding == "iso8859-1" and _first_bad_line(content, "cp1252") is None:
        encoding = "cp1252"  # the same, but with the dashes and letters that Windows writes under that name
    if (line := _first_bad_line(content, encoding)) is None:
        return Text(content, encoding)
    if not (stated or marked) and (words := _western_words(content)):
        message = f"The file is not UTF-8, and was read as cp1252: {listing(words)}. If that is wrong, add encoding=."
        return Text(content, "cp1252", Notice(code="encoding_guessed", message=message))
    if b"\x00" in content and not encoding.startswith(("utf-16", "utf-32")):
        message = (
            f"Line {line} or a later one holds a NUL byte, which no text has. Remove it, or save the table as CSV."
        )
        raise Invalid("wrong_encoding", message, [Fault(row=line, message="not text")])
    likely = charset_normalizer.from_bytes(content[:PIECE]).best()
    raise Invalid(
        "wrong_encoding",
        f"Line {line} is not {encoding} text. Name the file's encoding, as in encoding=cp1252"
        + (f" (one guess is {likely.encoding})." if likely else ". If it is no text, save it as CSV or xlsx."),
        [Fault(row=line, message=f"not {encoding} text")],
    )


def _known(name: str) -> str:
    try:
        encoding = codecs.lookup(name).name
        if encoding not in NOT_FILE_ENCODINGS:
            io.TextIOWrapper(io.BytesIO(), encoding)
            return encoding
    except LookupError:
        pass
    raise Invalid("unknown_encoding", f"{name!r} is no file encoding. Try encoding=utf-8 or encoding=cp1252.")


def _declared(content: bytes) -> str | None:
    found = re.search(rb'(?:^|[;\r\n])[ \t]{0,9}CODEPAGE\s*=\s*"([\w-]{1,30})"\s*;', content[:100_000])
    return found.group(1).decode() if found else None


def _unmarked_utf_16(content: bytes) -> str | None:
    even, odd = (content[start:2000:2].count(0) for start in (0, 1))
    if max(even, odd) < max(2, min(len(content), 2000) / 4):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _first_bad_line(content: bytes, encoding: str) -> int | None:
    """A NUL counts as a fault: no text has one, and Postgres cannot store it."""
    stream, line = io.TextIOWrapper(io.BytesIO(content), encoding, "surrogateescape"), 1
    try:
        while piece := stream.read(PIECE):
            if bad := re.search("[\x00\ud800-\udfff]", piece):
                return line + piece.count("\n", 0, bad.start())
            line += piece.count("\n")
    except UnicodeError:
        return line
    return None


def _western_words(content: bytes) -> list[str]:
    """Some words with accents, if the whole file reads as one Western language in cp1252."""
    beyond_ascii = set(content.translate(None, bytes(range(1, 128))))
    letters = {letter.lower() for letter in bytes(beyond_ascii).decode("cp1252", "replace")} - PLAIN_SIGNS
    sample = content[:PIECE].decode("cp1252", "replace")
    if (
        UNLIKELY.search(sample)
        or ("\u201d" in sample) != ("\u201c" in sample)
        or not any(letters <= set(alphabet) for alphabet in WESTERN_ALPHABETS)
    ):
        return []
    words = [word for word in dict.fromkeys(re.split(r'[\x00-\x20,;"|]+', sample)) if not word.isascii()]
    return words or sorted(letters)
