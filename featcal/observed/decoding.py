"""From a text file's bytes to UTF-8 with Unix line ends."""

import json
import re
import unicodedata

from featcal.core.errors import InputError

_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f]")
_UNKNOWN = "is not text, nor in any format that featcal knows. Save it as CSV, Parquet or npy"


def decode(content: bytes, encoding: str | None, source: str) -> tuple[bytes, bool]:
    """The text, and whether its code page is unknown, so that only its ASCII can be trusted."""
    encoding, unknown = _unicode_form(content) or encoding, False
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
        is_text = not unknown and re.match(rb"[^\x00-\x08\n]{2,}\n", content)  # in its first line
        what = "is text with zero bytes in it, and may be damaged" if is_text else _UNKNOWN
        raise InputError(f"{source} {what}.")
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.removesuffix(b"\x1a"), unknown


def _unicode_form(content: bytes) -> str | None:
    """By its mark; or by digits in UTF-16, which have a zero in every other byte."""
    if (marked := json.detect_encoding(content)) in ("utf-8-sig", "utf-16", "utf-32"):
        return marked.removesuffix("-sig")
    for name, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        highs, lows = content[high:4096:2], content[low:4096:2]
        if highs.count(0) > len(highs) / 2 and lows.count(0) <= len(lows) / 20:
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
