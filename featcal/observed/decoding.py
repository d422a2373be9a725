"""From a text file's bytes to UTF-8 with Unix line ends."""

import codecs
import re
import unicodedata

from featcal.core.errors import InputError

# UTF-32 comes first, since its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f]")


def decode(content: bytes, encoding: str | None, source: str) -> tuple[bytes, bool]:
    """The text, and whether its code page is unknown, so that only its ASCII can be trusted."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(content)
    unknown = False
    if encoding or not content.isascii():
        try:
            text = content.decode(encoding or "utf-8")
        except UnicodeError as error:
            if encoding:
                line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
                raise InputError(f"{source}, line {line} is not {encoding} text.") from error
            text, unknown = content.decode("cp1252", errors="replace"), True
        content = unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).encode()
    if b"\0" in content:
        raise InputError(
            f"{source} is not text, nor an xlsx, Parquet, npy, npz or mat file. It may be damaged."
        )
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.removesuffix(b"\x1a"), unknown


def _unmarked_utf16(content: bytes) -> str | None:
    """Digits in UTF-16 have a zero in every other byte."""
    even, odd = content[:4096:2], content[1:4096:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and low.count(0) <= len(low) / 20:
            return name
    return None


def likely_encoding(content: bytes) -> str:
    """A guess to offer in a message, never to act on."""
    import charset_normalizer

    guesses = charset_normalizer.from_bytes(content[: 2**20])
    best = guesses.best()
    if best is None or any("cp1252" in guess.could_be_from_charset for guess in guesses):
        return "cp1252"
    return best.encoding
