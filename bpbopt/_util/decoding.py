"""Text files in the encodings that editors and spreadsheets save."""

import codecs
import re
from collections.abc import Iterable, Iterator
from functools import partial

#: These error handlers read the bytes that are not UTF-8 as Windows-1252. A byte that is neither
#: raises with the first, and is replaced with the second.
_OR_1252, OR_1252_OR_REPLACE = "bpbopt-1252", "bpbopt-1252-replace"
_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def decode(data: bytes) -> tuple[str, str]:
    """Return the text without a byte-order mark, and the encoding to use when appending to it.

    Raises UnicodeDecodeError.
    """
    encoding = encoding_of(data)
    text = data.decode(encoding, _OR_1252 if encoding == "utf-8" else "strict")
    return text.lstrip("\ufeff").rstrip("\x1a\0"), encoding


def decode_blocks(blocks: Iterable[bytes], encoding: str) -> Iterator[str]:
    """Decode a file piece by piece, in the encoding that `encoding_of` found at its start."""
    return codecs.iterdecode(blocks, encoding, _OR_1252 if encoding == "utf-8" else "strict")


def doubtful_word(data: bytes, encoding: str) -> str | None:
    """Return a word that `decode` read as Windows-1252, and another code page would read otherwise.

    No file says which code page it is in, so only the user can tell whether the word is right.
    """
    if encoding not in ("utf-8", "cp1252") or data.isascii():
        return None
    # Each byte that is not UTF-8 becomes a surrogate here. The code pages agree on ° ± and µ.
    text = data.decode("utf-8" if encoding == "utf-8" else "ascii", "surrogateescape")
    stray = re.search("(?![\udcb0\udcb1\udcb5])[\udc80-\udcff]", text)
    if stray is None:
        return None
    before = re.split(r'[\s,;|"]', text[max(stray.start() - 20, 0) : stray.start()])[-1]
    after = re.split(r'[\s,;|"]', text[stray.start() : stray.start() + 20])[0]
    return (before + after).encode("utf-8", "surrogateescape").decode(encoding, OR_1252_OR_REPLACE)


def encoding_of(data: bytes) -> str:
    for mark, encoding in _MARKED_ENCODINGS:
        if data.startswith(mark):
            return encoding
    if 0 in data[:2]:
        return "utf-16-le" if data[0] else "utf-16-be"
    # A file may mix UTF-8 and Windows-1252, so the encoding with more evidence wins.
    valid = data.decode("utf-8", "ignore")
    stray = len(data) - len(valid.encode())
    accented = len(valid) - len(valid.encode("ascii", "ignore"))
    return "utf-8" if accented >= stray or data.startswith(codecs.BOM_UTF8) else "cp1252"


def _as_windows_1252(errors: str, error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors), error.end


codecs.register_error(_OR_1252, partial(_as_windows_1252, "strict"))
codecs.register_error(OR_1252_OR_REPLACE, partial(_as_windows_1252, "replace"))
