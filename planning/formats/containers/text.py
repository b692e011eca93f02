"""Decode text files, whatever their encoding."""

from __future__ import annotations

import codecs
import re
import unicodedata

from planning.errors import InputError
from planning.formats.containers import limits
from planning.formats.containers.limits import FilePath
from planning.memory import size_text

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
_FOREIGN_WORD = re.compile("[\udc80-\udcff][^\x00-\x7f]{3}")  # No Western word has four in a row.
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}


def read_text(path: FilePath, max_bytes: int = limits.MAX_DOCUMENT_BYTES) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with plain line ends."""
    file = limits.existing_file(path)
    if (size := file.stat().st_size) > max_bytes:
        raise InputError(
            f"{file} has {size_text(size)}, "
            f"past the limit of {size_text(max_bytes)} for a text file of its kind"
        )
    with limits.reading(file, "text file"):
        text = _decode(file.read_bytes(), str(file))
    text = text.rstrip("\x1a\x00")  # Old Windows programs end a file with these.
    if _CONTROL.search(text):
        raise InputError(f"{file} is damaged or is not a text file; save it again as UTF-8 text")
    if not text.isascii():
        text = _INVISIBLE.sub("", unicodedata.normalize("NFC", text)).replace("\xa0", " ")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes, source: str) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    start = data[:400]
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > len(start) / 4:  # In UTF-16, a Latin letter has a zero byte.
            return data.decode(encoding)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Bytes that are not UTF-8 come out as surrogates, so a file that mixes the two reads well.
        text = data.decode("utf-8", "surrogateescape")
    if foreign := _FOREIGN_WORD.search(text):
        line = text.count("\n", 0, foreign.start()) + 1
        raise InputError(
            f"{source}, line {line}: the text is not UTF-8, UTF-16 or Windows-1252, or the file "
            "is damaged; save it again as UTF-8"
        )
    return text.translate(_WINDOWS_1252)
