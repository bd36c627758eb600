"""The one decoder for text inputs, however they were saved."""

import codecs
import gzip
import logging
import os
import re
import stat
import zlib
from pathlib import Path

from hugedcm.core.errors import InputError
from hugedcm.io import memory

logger = logging.getLogger(__name__)

MAX_BYTES = 128 * 2**20

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_ENCODING_BY_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Accented Latin letters and punctuation in UTF-8; Windows-1252 text has no such sequences.
_SURELY_UTF8 = re.compile(rb"\xc3[\x80-\xbf]|\xe2\x80[\x80-\xbf]")
_GZIP_MARK = b"\x1f\x8b"
_CONTROL_CHARACTERS = "".join(map(chr, [*range(0x09), *range(0x0E, 0x1B)]))


def read_text(path: Path, *, max_bytes: int = MAX_BYTES) -> str:
    """The file's text, with `\\n` line endings and no byte-order mark."""
    return decode(read_bytes(path, max_bytes=max_bytes), path)


def read_bytes(path: Path, *, max_bytes: int = MAX_BYTES) -> bytes:
    """The file's content, decompressed if it is gzipped. The limit holds for both forms."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or pipe"
            raise InputError(f"{path}: is {kind}, not a file")
        check_size(path, status.st_size, max_bytes)
        content = path.read_bytes()
        if content.startswith(_GZIP_MARK):
            with gzip.open(path) as unpacked:
                content = unpacked.read(max_bytes + 1)
            check_size(path, len(content), max_bytes)
    except FileNotFoundError:
        raise InputError(absence(path)) from None
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip data are damaged ({error})") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', error)})") from None
    return content


def absence(path: Path) -> str:
    """The message for a file that is not there."""
    if str(path).startswith("<data."):
        cause = "must be a path, since it is no table" if memory.store_of(path) else "is not given"
        return f"{path}: {cause}"
    is_link = os.path.islink(path)  # noqa: PTH114 (Path's methods raise on over-long names)
    return f"{path}: no such file" + " (a broken link; with DataLad, run `datalad get`)" * is_link


def version_of(path: Path) -> object:
    """What changes when the file does, to keep a cache fresh."""
    try:
        status = path.stat()
    except (OSError, ValueError):  # It is in memory, or else its reader says what is wrong.
        return memory.store_of(path)
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def check_size(path: Path, size: int, max_bytes: int = MAX_BYTES) -> None:
    if size > max_bytes:
        raise InputError(f"{path}: is larger than the limit of {max_bytes:,} bytes")


def decode(content: bytes, path: Path) -> str:
    """`content` as text; `path` is for messages."""
    encoding = _evident_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{path}: is not text, or is damaged {encoding.upper()} (at byte {error.start})"
            ) from None
        text = _decode_legacy(content, path, error.start)
    # Joined files carry marks in the middle, and DOS programs end with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    _refuse_binary(text, path)
    # Python's csv module writes \r\r\n on Windows unless told otherwise.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _evident_encoding(content: bytes) -> str | None:
    for mark, encoding in _ENCODING_BY_MARK.items():
        if content.startswith(mark):
            return encoding
    start = content[:4096]
    if 8 * start.count(0) <= len(start):
        return None
    # Digits and separators leave the high bytes of a wide character zero.
    mostly_zero = tuple(2 * start[i::4].count(0) > len(start[i::4]) for i in range(4))
    if mostly_zero == (False, True, True, True):
        return "utf-32-le"
    if mostly_zero == (True, True, True, False):
        return "utf-32-be"
    return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"


def _decode_legacy(content: bytes, path: Path, first_odd_byte: int) -> str:
    line = content.count(b"\n", 0, first_odd_byte) + 1
    try:
        text = content.decode("cp1252")
    except UnicodeDecodeError:
        raise InputError(
            f"{path}, line {line}: is not text in UTF-8 or Windows-1252; save the file as UTF-8"
        ) from None
    _refuse_binary(text.removesuffix("\x1a"), path)
    if _SURELY_UTF8.search(content):
        raise InputError(
            f"{path}, line {line}: is not UTF-8, though other parts are; retype its accents"
        )
    logger.warning(
        "%s, line %d: not UTF-8, so read as Windows-1252; if '%s' is wrong, save it as UTF-8",
        *(path, line, text[first_odd_byte]),
    )
    return text


def _refuse_binary(text: str, path: Path) -> None:
    if any(character in text for character in _CONTROL_CHARACTERS):
        raise InputError(f"{path}: is not text (it holds binary data)")
