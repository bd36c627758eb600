"""What SciPy lacks for v5 to v7 MAT files: leaving fields out, and text that all programs read.

SciPy decodes a variable whole, which can take gigabytes, and trusts its bytes, so that a damaged
file can kill the process. Here a variable is streamed, checked and cut down to a small MAT file
in memory. The layout is that of MathWorks' document "MAT-File Format".
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO, TypeAlias

# The fields to keep, each with the selection from its own fields. None keeps everything.
Selection: TypeAlias = "dict[str, Selection] | None"

HEADER_BYTES = 128
CHUNK_BYTES = 1 << 20
# Types of data element
INT8, UINT16, INT32, UINT32, MATRIX, COMPRESSED, UTF8, UTF16, UTF32 = 1, 4, 5, 6, 14, 15, 16, 17, 18
PLAIN_TYPES = {*range(1, 8), 9, 12, 13, UTF8, UTF16, UTF32}
# Classes of array
CELL, STRUCT, CHAR, SPARSE, OPAQUE = 1, 2, 4, 5, 17
NUMERIC_CLASSES = range(5, 16)
COMPLEX_FLAG = 0x800


def extract(file: BinaryIO, name: str, keep: Selection, column: int | None) -> bytes | list[str]:
    """A MAT file of one variable's selected parts or, failing that, the names of the variables.

    Objects and function handles become empty arrays, as do the cells outside `column`.
    """
    header, others = file.read(HEADER_BYTES), []
    for copier in _variables(file, header, UTF8):
        variable = copier.array(keep, column, only_named=name)
        if copier.name == name:
            copier.verify_checksum()
            return header + variable
        others.append(copier.name)
    return [other for other in others if other]


def compress_with_utf16(file: BinaryIO) -> bytes:
    """Turn SciPy's output into a v7 file. Octave would cut SciPy's UTF-8 text short."""
    header = file.read(HEADER_BYTES)
    parts = [b"MATLAB 5.0 MAT-file, written by hugedcm".ljust(116) + header[116:]]
    for copier in _variables(file, header, UTF16):
        packed = zlib.compress(copier.array(None))
        parts += [struct.pack(f"{copier.order}II", COMPRESSED, len(packed)), packed]
    return b"".join(parts)


def _variables(file: BinaryIO, header: bytes, text_type: int) -> Iterator["_Copier"]:
    order = "<" if header[126:] == b"IM" else ">"
    start, file_size = HEADER_BYTES, file.seek(0, io.SEEK_END)
    while start < file_size:
        file.seek(start)
        kind, size = struct.unpack(f"{order}II", file.read(8).ljust(8, b"\xff"))
        if start + 8 + size > file_size:
            raise ValueError("it is cut short")
        if kind == COMPRESSED:
            yield _Copier(io.BufferedReader(_Inflated(file, size)), order, text_type)
        else:
            file.seek(start)
            yield _Copier(file, order, text_type)
        start += 8 + size


class _Inflated(io.RawIOBase):
    """The next `size` bytes of a file, decompressed as they are asked for."""

    def __init__(self, file: BinaryIO, size: int) -> None:
        self.file, self.left, self.inflater = file, size, zlib.decompressobj()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self.inflater.eof:
            packed = self.inflater.unconsumed_tail
            if not packed:
                packed = self.file.read(min(self.left, 1 << 16))
                self.left -= len(packed)
            data = self.inflater.decompress(packed, len(buffer))
            if data or not packed:
                buffer[: len(data)] = data
                return len(data)
        return 0


class _Copier:
    """Reads one variable from a stream, and gives back the bytes of what is kept of it."""

    def __init__(self, stream: BinaryIO, order: str, text_type: int) -> None:
        self.stream, self.order, self.text_type = stream, order, text_type
        self.position = 0
        self.name = ""

    def array(
        self, keep: Selection, column: int | None = None, only_named: str | None = None
    ) -> bytes:
        end = self._array_end()
        if self.position == end:
            return self._pack(MATRIX, b"")
        flag_bytes = self._element()[1]
        flags = self._integers(flag_bytes)[0]
        kind = flags & 0xFF
        shape = () if kind == OPAQUE else self._integers(self._element()[1])
        name = self._element()[1]
        if only_named is not None:
            self.name = name.decode("latin-1")
            if self.name != only_named:
                return b""
        if min(shape, default=0) < 0:
            raise ValueError("an array has a negative size")

        if kind == CELL:
            body = self._cells(shape, keep, column)
        elif kind == STRUCT:
            body = self._structs(shape, keep)
        elif kind == CHAR:
            shape, body = self._text(shape)
        elif kind in NUMERIC_CLASSES:
            parts = (3 if kind == SPARSE else 1) + bool(flags & COMPLEX_FLAG)
            body = b"".join(self._pack(*self._element()) for _ in range(parts))
        else:
            shape, body = (0, 0), self._pack(INT8, b"")
            flag_bytes = struct.pack(f"{self.order}II", NUMERIC_CLASSES[1], 0)
        self._skip_to(end)
        sizes = struct.pack(f"{self.order}{len(shape)}i", *shape)
        head = self._pack(UINT32, flag_bytes) + self._pack(INT32, sizes) + self._pack(INT8, name)
        return self._pack(MATRIX, head + body)

    def verify_checksum(self) -> None:
        """zlib checks a stream only on reaching its end."""
        inflated = getattr(self.stream, "raw", None)
        # Some of MATLAB's own streams lack their end, but only a damaged one also runs over.
        if isinstance(inflated, _Inflated):
            runs_over = self.stream.read(CHUNK_BYTES)
            if runs_over and not inflated.inflater.eof:
                raise ValueError("its compressed data do not end where they should")

    def _cells(self, shape: tuple[int, ...], keep: Selection, column: int | None) -> bytes:
        cells = []
        for index in range(math.prod(shape)):
            if column is None or shape[0] == 1 or index // shape[0] == column:
                cells.append(self.array(keep))
            else:
                self._skip_to(self._array_end())
                cells.append(self._pack(MATRIX, b""))
        return b"".join(cells)

    def _structs(self, shape: tuple[int, ...], keep: Selection) -> bytes:
        width_bytes, table = self._element()[1], self._element()[1]
        width = max(self._integers(width_bytes)[0], 1)
        entries = [table[start : start + width] for start in range(0, len(table), width)]
        names = [entry.split(b"\0")[0].decode("latin-1") for entry in entries]
        kept = [keep is None or name in keep for name in names]
        table = b"".join(entry for entry, wanted in zip(entries, kept, strict=True) if wanted)
        parts = [self._pack(INT32, width_bytes), self._pack(INT8, table)]
        if not names and math.prod(shape) > CHUNK_BYTES:
            raise ValueError("a struct array has an impossible size")
        for _ in range(math.prod(shape)):
            for name, wanted in zip(names, kept, strict=True):
                if wanted:
                    parts.append(self.array(None if keep is None else keep[name]))
                else:
                    self._skip_to(self._array_end())
        return b"".join(parts)

    def _text(self, shape: tuple[int, ...]) -> tuple[tuple[int, ...], bytes]:
        """Recode text. Programs disagree on whether its length counts bytes, units or letters."""
        ending = "le" if self.order == "<" else "be"
        codecs = {UTF8: "utf-8", UTF32: f"utf-32-{ending}"}
        codecs |= dict.fromkeys((UTF16, UINT16), f"utf-16-{ending}")
        kind, data = self._element()
        text = data.decode(codecs.get(kind, "latin-1"), errors="replace")
        data = text.encode(codecs[self.text_type])
        length = len(data) // 2 if self.text_type == UTF16 else len(text)
        if shape[0] == 1 or not length:
            shape = (min(length, 1), length)
        return shape, self._pack(self.text_type, data)

    def _array_end(self) -> int:
        kind, size = struct.unpack(f"{self.order}II", self._read(8))
        if kind != MATRIX:
            raise ValueError("an array is missing where one should start")
        return self.position + size

    def _element(self) -> tuple[int, bytes]:
        tag = self._read(8)
        kind, size = struct.unpack(f"{self.order}II", tag)
        small_size, kind = divmod(kind, 1 << 16)  # up to four bytes fit into the tag itself
        if kind not in PLAIN_TYPES:
            raise ValueError(f"it holds data of the unknown type {kind}")
        if small_size:
            return kind, tag[4 : 4 + small_size]
        data = self._read(size)
        self._read(-size % 8)
        return kind, data

    def _integers(self, data: bytes) -> tuple[int, ...]:
        return struct.unpack(f"{self.order}{len(data) // 4}i", data)

    def _pack(self, kind: int, data: bytes) -> bytes:
        if 0 < len(data) <= 4:
            return struct.pack(f"{self.order}I4s", len(data) << 16 | kind, data)
        return struct.pack(f"{self.order}II", kind, len(data)) + data + bytes(-len(data) % 8)

    def _read(self, size: int) -> bytes:
        return b"".join(self._chunks(size))

    def _skip_to(self, end: int) -> None:
        for _ in self._chunks(end - self.position):
            pass

    def _chunks(self, size: int) -> Iterator[bytes]:
        while size > 0:
            chunk = self.stream.read(min(size, CHUNK_BYTES))
            if not chunk:
                raise ValueError("it is cut short")
            self.position += len(chunk)
            size -= len(chunk)
            yield chunk
