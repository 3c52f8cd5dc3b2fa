"""A file's bytes as text, whatever compression, encoding and line endings it was saved with."""

import codecs
import contextlib
import gzip
import re
import unicodedata
import zlib
from collections.abc import Iterator
from pathlib import Path

import charset_normalizer

from vedette.errors import InputError
from vedette.inputs.tables.hints import Hints

MAX_BYTES = 1 << 30

# UTF-32's mark begins like UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949"]
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_SAMPLE_BYTES = 1 << 16


def first_bytes(path: Path) -> bytes:
    """Nothing of a pipe, which can be read only once."""
    with _opening(path):
        if path.is_fifo():
            return b""
        if path.stat().st_size > MAX_BYTES:
            raise _too_large(path)
        with path.open("rb") as file:
            return file.read(8)


def read_text(path: Path, hints: Hints) -> tuple[str, str]:
    """The file's text with "\\n" for every line ending, and the name of its encoding."""
    data = _read_bytes(path)
    encoding = hints.encoding or _unicode_encoding(data)
    try:
        text, name = data.decode(encoding).removeprefix("\ufeff"), encoding.removesuffix("-sig")
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        if encoding != "utf-8" or hints.encoding:
            raise InputError(
                f"{path}: byte {start} is not valid {encoding}; "
                f"save the file again as UTF-8{hints.offer('encoding')}"
            ) from None
        if _is_partly_utf8(data):
            line = data.count(b"\n", 0, start) + 1
            raise InputError(
                f"{path}, line {line}: a character is not UTF-8 though others are; "
                "retype it and save the file as UTF-8"
            ) from None
        encoding = _code_page(data)
        text = data.decode(encoding, errors="replace")
        name = f"not UTF-8, so guessed to be {encoding}"
    if _CONTROL.search(text, 0, _SAMPLE_BYTES):
        raise InputError(f"{path}: this is not a text file; save it as CSV or xlsx")
    # Some Mac programs store accents apart, which would make two ids of one.
    text = unicodedata.normalize("NFC", text)
    # Old Windows programs end a file with Ctrl-Z.
    text = text.rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text, name


def _read_bytes(path: Path) -> bytes:
    with _opening(path), path.open("rb") as file:
        source = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
        if source is file and path.is_file() and path.stat().st_size <= MAX_BYTES:
            return file.read()
        data = bytearray()
        while len(data) <= MAX_BYTES and (block := source.read(1 << 24)):
            data += block
    if len(data) > MAX_BYTES:
        raise _too_large(path)
    return bytes(data)


@contextlib.contextmanager
def _opening(path: Path) -> Iterator[None]:
    try:
        yield
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path}: the gzip file is damaged or cut short; copy it again") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give the path of a readable file") from None


def _too_large(path: Path) -> InputError:
    return InputError(f"{path}: more than {MAX_BYTES >> 30} GiB; split the file")


def _unicode_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows as a zero in every other byte, since tables are mostly ASCII.
    head = data[:_SAMPLE_BYTES]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 4:
            return encoding
    return "utf-8"


def _is_partly_utf8(data: bytes) -> bool:
    """Whether it holds UTF-8's Western accents, which in a code page would read as "Ã©"."""
    return re.search(rb"[ -~][\xc2\xc3][\x80-\xbf][ -~]", data) is not None


def _code_page(data: bytes) -> str:
    words = b" ".join(word for word in dict.fromkeys(data.split()) if not word.isascii())
    # Lone accents and signs give a detector too little to go on, and are mostly Western.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", words):
        return "cp1252"
    best = charset_normalizer.from_bytes(words[:_SAMPLE_BYTES], cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
