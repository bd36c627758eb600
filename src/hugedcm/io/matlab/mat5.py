"""What SciPy lacks for v5 to v7 MAT files: leaving fields out, and text that all programs read.

SciPy decodes a variable whole, which can take gigabytes, and trusts its bytes, so that a damaged
file can kill the process. Here a variable is streamed, checked and cut down to a small MAT file
in memory. The layout is that of MathWorks' document "MAT-File Format".
"""

import io
import itertools
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO, TypeAlias

from hugedcm.io.matlab.sizes import Allowance

# The fields to keep, each with the selection from its own fields. None keeps everything.
Selection: TypeAlias = "dict[str, Selection] | None"

HEADER_BYTES = 128
CHUNK_BYTES = 1 << 20
# Types of data element
INT8, UINT16, INT32, UINT32, MATRIX, COMPRESSED, UTF8, UTF16, UTF32 = 1, 4, 5, 6, 14, 15, 16, 17, 18
BYTES_PER_VALUE = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8}
BYTES_PER_VALUE |= {UTF8: 1, UTF16: 2, UTF32: 4}
# Classes of array
CELL, STRUCT, CHAR, SPARSE, OPAQUE = 1, 2, 4, 5, 17
NUMERIC_CLASSES = range(5, 16)
COMPLEX_FLAG = 0x800


def extract(
    file: BinaryIO, name: str, keep: Selection, column: int | None, allowance: Allowance
) -> bytes | list[str]:
    """A MAT file of one variable's selected parts or, failing that, the names of the variables.

    Objects and function handles become empty arrays, as do the cells outside `column`.
    """
    header, others = file.read(HEADER_BYTES), []
    for copier in _variables(file, header, UTF8, allowance):
        copier.copy.write(header)
        copier.array(keep, column=column, only_named=name)
        if copier.name == name:
            copier.verify_checksum()
            return copier.copy.getvalue()
        others.append(copier.name)
    return [other for other in others if other]


def compress_with_utf16(file: BinaryIO) -> bytes:
    """Turn SciPy's output into a v7 file. Octave would cut SciPy's UTF-8 text short."""
    header = file.read(HEADER_BYTES)
    parts = [b"MATLAB 5.0 MAT-file, written by hugedcm".ljust(116) + header[116:]]
    for copier in _variables(file, header, UTF16, None):
        copier.array(None)
        packed = zlib.compress(copier.copy.getvalue(), level=1)  # Numbers hardly shrink anyway.
        parts += [struct.pack(f"{copier.order}II", COMPRESSED, len(packed)), packed]
    return b"".join(parts)


def _variables(
    file: BinaryIO, header: bytes, text_type: int, allowance: Allowance | None
) -> Iterator["_Copier"]:
    order = "<" if header[126:] == b"IM" else ">"
    start, file_size = HEADER_BYTES, file.seek(0, io.SEEK_END)
    while start < file_size:
        file.seek(start)
        kind, size = struct.unpack(f"{order}II", file.read(8).ljust(8, b"\xff"))
        if start + 8 + size > file_size:
            raise ValueError("it is cut short")
        if kind == COMPRESSED:
            yield _Copier(io.BufferedReader(_Inflated(file, size)), order, text_type, allowance)
        else:
            file.seek(start)
            yield _Copier(file, order, text_type, allowance)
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
    """Reads one variable from a stream, and writes what is kept of it to `copy`."""

    def __init__(
        self, stream: BinaryIO, order: str, text_type: int, allowance: Allowance | None
    ) -> None:
        self.stream, self.order, self.text_type = stream, order, text_type
        self.allowance, self.copy = allowance, io.BytesIO()
        self.position = self.depth = 0
        self.name = ""

    def array(
        self,
        keep: Selection,
        field: str = "",
        column: int | None = None,
        only_named: str | None = None,
    ) -> None:
        end = self._array_end()
        if self.position == end:
            self._write(MATRIX, b"")
            return
        flag_bytes = self._element()[1]
        flags = self._integers(flag_bytes)[0]
        kind = flags & 0xFF
        shape = () if kind == OPAQUE else self._integers(self._element(most_bytes=256)[1])
        name = self._element()[1]
        if only_named is not None:
            field = self.name = name.decode("latin-1")
            if self.name != only_named:
                return
        if min(shape, default=0) < 0:
            raise ValueError("an array has a negative size")

        if self.allowance and kind in (CELL, STRUCT):
            self.allowance.admit_container(field, shape, is_outermost=self.depth == 0)
        elif self.allowance and kind == CHAR:
            self.allowance.admit_text(field, shape)
        elif self.allowance and kind in NUMERIC_CLASSES:
            self.allowance.admit_array(field, shape, is_sparse=kind == SPARSE)

        start = self.copy.tell()
        self._write(MATRIX, b"")  # Its size is known only at its end.
        self.depth += 1
        if kind == CELL:
            self._head(flag_bytes, shape, name)
            self._cells(shape, keep, field, column)
        elif kind == STRUCT:
            self._head(flag_bytes, shape, name)
            self._structs(shape, keep, field)
        elif kind == CHAR:
            shape, text = self._text(shape)
            self._head(flag_bytes, shape, name)
            self._write(self.text_type, text)
        elif kind in NUMERIC_CLASSES:
            self._head(flag_bytes, shape, name)
            for _ in range((3 if kind == SPARSE else 1) + bool(flags & COMPLEX_FLAG)):
                self._numbers(field, None if kind == SPARSE else math.prod(shape))
        else:
            self._head(struct.pack(f"{self.order}II", NUMERIC_CLASSES[1], 0), (0, 0), name)
            self._write(INT8, b"")
        self.depth -= 1
        self._skip_to(end)
        size = self.copy.tell() - start - 8
        self.copy.seek(start)
        self.copy.write(struct.pack(f"{self.order}II", MATRIX, size))
        self.copy.seek(0, io.SEEK_END)

    def verify_checksum(self) -> None:
        """zlib checks a stream only on reaching its end."""
        inflated = getattr(self.stream, "raw", None)
        # Some of MATLAB's own streams lack their end, but only a damaged one also runs over.
        if isinstance(inflated, _Inflated):
            runs_over = self.stream.read(CHUNK_BYTES)
            if runs_over and not inflated.inflater.eof:
                raise ValueError("its compressed data do not end where they should")

    def _head(self, flag_bytes: bytes, shape: tuple[int, ...], name: bytes) -> None:
        self._write(UINT32, flag_bytes)
        self._write(INT32, struct.pack(f"{self.order}{len(shape)}i", *shape))
        self._write(INT8, name)

    def _entries(self, shape: tuple[int, ...]) -> Iterator[int]:
        for index in range(math.prod(shape)):
            if self.allowance and self.depth == 1:
                self.allowance.start_entry()
            yield index

    def _cells(
        self, shape: tuple[int, ...], keep: Selection, field: str, column: int | None
    ) -> None:
        for index in self._entries(shape):
            if column is None or shape[0] == 1 or index // shape[0] == column:
                self.array(keep, field)
            else:
                self._skip_to(self._array_end())
                self._write(MATRIX, b"")

    def _structs(self, shape: tuple[int, ...], keep: Selection, field: str) -> None:
        width_bytes, table = self._element()[1], self._element()[1]
        width = max(self._integers(width_bytes)[0], 1)
        entries = [table[start : start + width] for start in range(0, len(table), width)]
        names = [entry.split(b"\0")[0].decode("latin-1") for entry in entries]
        kept = [keep is None or name in keep for name in names]
        self._write(INT32, width_bytes)
        self._write(INT8, b"".join(itertools.compress(entries, kept)))
        for _ in self._entries(shape):
            for name, wanted in zip(names, kept, strict=True):
                if wanted:
                    self.array(None if keep is None else keep[name], f"{field}.{name}")
                else:
                    self._skip_to(self._array_end())

    def _numbers(self, field: str, count: int | None) -> None:
        """Copy an element of `count` values. That of a sparse array may have any number."""
        tag, kind, size = self._tag()
        stored = size // BYTES_PER_VALUE[kind]
        if count is None and self.allowance:
            self.allowance.admit_values(field, stored)
        elif count is not None and stored > count:
            raise ValueError("an array holds more than its size allows")
        self.copy.write(tag)
        self.copy.writelines(self._chunks(size + -size % 8))

    def _text(self, shape: tuple[int, ...]) -> tuple[tuple[int, ...], bytes]:
        """Recode text. Programs disagree on whether its length counts bytes, units or letters."""
        ending = "le" if self.order == "<" else "be"
        codecs = {UTF8: "utf-8", UTF32: f"utf-32-{ending}"}
        codecs |= dict.fromkeys((UTF16, UINT16), f"utf-16-{ending}")
        kind, data = self._element(most_bytes=CHUNK_BYTES + 4 * math.prod(shape))
        text = data.decode(codecs.get(kind, "latin-1"), errors="replace")
        data = text.encode(codecs[self.text_type])
        length = len(data) // 2 if self.text_type == UTF16 else len(text)
        if shape[0] == 1 or not length:
            shape = (min(length, 1), length)
        return shape, data

    def _array_end(self) -> int:
        kind, size = struct.unpack(f"{self.order}II", self._read(8))
        if kind != MATRIX:
            raise ValueError("an array is missing where one should start")
        return self.position + size

    def _tag(self) -> tuple[bytes, int, int]:
        """An element's tag, its type, and how many bytes of data follow the tag."""
        tag = self._read(8)
        kind, size = struct.unpack(f"{self.order}II", tag)
        small_size, kind = divmod(kind, 1 << 16)  # up to four bytes fit into the tag itself
        if kind not in BYTES_PER_VALUE:
            raise ValueError(f"it holds data of the unknown type {kind}")
        return tag, kind, 0 if small_size else size

    def _element(self, most_bytes: int = CHUNK_BYTES) -> tuple[int, bytes]:
        tag, kind, size = self._tag()
        if small_size := self._integers(tag)[0] >> 16:
            return kind, tag[4 : 4 + small_size]
        if size > most_bytes:
            raise ValueError("a name, size or text is impossibly long")
        data = self._read(size)
        self._read(-size % 8)
        return kind, data

    def _integers(self, data: bytes) -> tuple[int, ...]:
        return struct.unpack(f"{self.order}{len(data) // 4}i", data)

    def _write(self, kind: int, data: bytes) -> None:
        if 0 < len(data) <= 4:
            self.copy.write(struct.pack(f"{self.order}I4s", len(data) << 16 | kind, data))
        else:
            tag = struct.pack(f"{self.order}II", kind, len(data))
            self.copy.writelines([tag, data, bytes(-len(data) % 8)])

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
