"""Text files, whichever way they were saved."""

import codecs
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from parkopt.errors import InputError
from parkopt.tables import size_limits

_BYTE_ORDER_MARKS = (  # UTF-32 first: its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
DOS_END_OF_FILE = "\x1a"


class Remedies(NamedTuple):
    """The ends of messages, which tell where to state how a file is written. That depends on who reads it."""

    encoding: str = ""
    decimal: str = ""
    column: str = ""


NO_OPTIONS = Remedies()
IN_A_CASE = Remedies(
    encoding=' or put its code page in case.toml, as in encoding = "cp1250"',
    decimal=', or state decimal = "." or decimal = "," in case.toml',
)


def read_text(path: Path, warnings: list[str], code_page: str | None = None, remedies: Remedies = NO_OPTIONS) -> str:
    """Decode a file. `code_page` serves files that are not Unicode; without it cp1252 is assumed aloud."""
    size_limits.require_file(path, size_limits.TEXT_BYTES)
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path.name}: cannot be read ({error.strerror})") from None
    return decoded(path.name, content, warnings, code_page, remedies)


def decoded(
    name: str, content: bytes, warnings: list[str], code_page: str | None = None, remedies: Remedies = NO_OPTIONS
) -> str:
    """Return the text of a file's bytes, as `read_text` does."""
    encoding = unicode_encoding(content) or code_page
    if encoding is None:
        encoding = "cp1252"
        warnings.append(
            f"{name}: not UTF-8, so read as Western European (cp1252); if names look wrong, "
            f"save it as UTF-8{remedies.encoding}"
        )
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        remedy = "" if encoding.startswith("utf") else remedies.encoding
        raise InputError(f"{name}, line {line}: a byte is not {encoding} text; save it as UTF-8{remedy}") from None
    if "\0" in text:
        raise InputError(f"{name}: not a text file; save it as UTF-8 text")
    return unicodedata.normalize("NFC", text.lstrip("\ufeff").rstrip(DOS_END_OF_FILE))


def unicode_encoding(content: bytes) -> str | None:
    """Return the Unicode encoding that the bytes show, or None if they seem to be in a code page."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:200]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if head[offset::2].count(0) > len(head) / 4:
            return encoding
    # A damaged UTF-8 file should be refused, not read as a code page with all its accents garbled.
    text = content.decode("utf-8", "replace")
    broken = text.count("\N{REPLACEMENT CHARACTER}")
    accents = len(text) - len(text.encode("ascii", "ignore")) - broken
    return "utf-8" if accents >= broken else None


def folded(heading: str) -> str:
    """Return a heading in lower case, with one underscore between its words."""
    return re.sub(r"[\s_-]+", "_", heading.strip().casefold())
