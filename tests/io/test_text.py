import gzip

import pytest

from hugedcm.core.errors import InputError
from hugedcm.io.text.decoding import read_text

TEXT = "name: Wörter\ntr: 2\n"
WIDE = ["utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", *WIDE])
def test_every_encoding_and_line_ending_gives_the_same_text(tmp_path, caplog, encoding, ending):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT
    assert ("Windows-1252" in caplog.text) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"\x89PNG\r\n\x1a\n" + bytes(range(1, 30)), "binary"),
        (b"onset\tduration\n1\x00\t2\n", "binary"),
        (bytes(64), "binary"),
        (TEXT.encode("utf-16")[:-1], "damaged UTF-16"),
        (TEXT.encode() + "é".encode("cp1252"), "line 3: is not UTF-8, though other parts are"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-9], "gzip data are damaged"),
        (b"x" * 101, "limit of 100 bytes"),
        (gzip.compress(b"x" * 101, mtime=0), "limit of 100 bytes"),
    ],
)
def test_unusable_content_is_refused_with_its_cause(tmp_path, content, cause):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "a", max_bytes=100)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("absent", "no such file"), (".", "is a folder"), ("x" * 300, "cannot be read")],
    ids=["absent", "folder", "overlong"],
)
def test_path_that_is_no_file_is_refused(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / name)
