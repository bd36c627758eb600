"""The user's files as the rules see them: through lists of their checksums.

Snakemake judges a file by its date, takes braces in its path for a wildcard, and puts that path on
command lines. So a rule's input is a manifest instead. It is named after its content, which changes
when a listed file's content does, and only then.
"""

import hashlib
import json
import re
import stat
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from hugedcm.core.errors import InputError, Problems
from hugedcm.core.wording import abridged
from hugedcm.io.atomic import write_text

SUFFIX = ".manifest"
SECONDS_BETWEEN_SIGNS = 5.0
# A file can change twice within one tick of its file system's clock. FAT's is the longest.
TICK_NANOSECONDS = 2 * 10**9


class Manifests:
    """Those of one study. A job that has `is_planning` off only finds what the planner wrote."""

    def __init__(self, folder: Path, is_planning: bool) -> None:
        self._folder, self._is_planning = folder, is_planning
        self._checksums = Checksums(folder / "checksums.json")
        self._written: dict[str, list[str]] = {}

    def of(self, purpose: str, find_files: Callable[[], Iterable[Path]]) -> list[str]:
        """The manifest of some files, as a rule's input. `purpose` names the folder it is in."""
        if not self._is_planning:
            return self._newest(purpose)
        if purpose not in self._written:
            files = [one for path in find_files() for one in (path, *_companions(path))]
            try:
                self._written[purpose] = self._write(purpose, files) if files else []
            except OSError as error:
                raise InputError(f"{self._folder}: cannot be written ({error.strerror})") from None
        return self._written[purpose]

    def _write(self, purpose: str, files: Sequence[Path]) -> list[str]:
        text = json.dumps(self._checksums.of(files), indent=0)
        path = self._folder / purpose / (hashlib.sha256(text.encode()).hexdigest()[:32] + SUFFIX)
        # Earlier ones stay, since a run that is under way may need them.
        if self._newest(purpose) != [str(path)]:
            write_text(path, text)
        return [str(path)]

    def _newest(self, purpose: str) -> list[str]:
        found = (self._folder / purpose).glob(f"[!.]*{SUFFIX}")
        return [str(path) for path in sorted(found, key=lambda one: one.stat().st_mtime_ns)[-1:]]


def listed_in(manifest: Path) -> dict[Path, str]:
    """The files of a manifest, each with its SHA-256."""
    listed = json.loads(manifest.read_text(encoding="utf-8"))
    return {Path(name): checksum for name, checksum in listed.items()}


def _companions(path: Path) -> list[Path]:
    """What is read along with a file: its JSON sidecar, and the other parts of an Analyze image."""
    parts = re.fullmatch(r"(?is)(.+?)(\.[^.]+)(\.gz|\.bz2|\.zst)?", path.name)
    if not parts:
        return []
    stem, suffix, packing = parts.groups("")
    endings = [".json"]
    if suffix.lower() in (".hdr", ".img"):
        pair = [one.upper() if suffix.isupper() else one for one in (".hdr", ".img", ".mat")]
        endings += [one + packing for one in pair]
    return [other for ending in endings if _is_file(other := path.with_name(stem + ending))]


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # The name is too long.
        return False


class Checksums:
    """SHA-256 of files, kept in `store`. A file is read again only if its status has changed.

    The status includes the time of the inode's last change, which no copying tool can set back.
    """

    def __init__(self, store: Path) -> None:
        self._store = store
        self._kept: dict[str, tuple[str | None, str]] | None = None  # Status and checksum.
        self._known: dict[str, str] = {}  # One run sees one state of each file.

    def of(self, files: Iterable[Path]) -> dict[str, str]:
        names = list(dict.fromkeys(str(path.absolute()) for path in files))
        if new := [name for name in names if name not in self._known]:
            self._learn(new)
        return {name: self._known[name] for name in names}

    def _learn(self, names: Sequence[str]) -> None:
        kept = self._kept = self._load() if self._kept is None else self._kept
        before, problems, shown = dict(kept), Problems(), time.monotonic()
        try:
            for number, name in enumerate(names, 1):
                with problems.gather():
                    kept[name] = _status_and_checksum(Path(name), kept.get(name))
                    self._known[name] = kept[name][1]
                if time.monotonic() - shown > SECONDS_BETWEEN_SIGNS:
                    print(f"Checksums: {number} of {len(names)} files", file=sys.stderr, flush=True)
                    shown = time.monotonic()
        finally:  # Ctrl-C must not lose an hour's reading.
            if kept != before:
                write_text(self._store, json.dumps(kept))
        problems.raise_any()
        if changed := [one for one in names if one in before and before[one][1] != kept[one][1]]:
            print(f"Changed since last read: {abridged(changed, 5)}", file=sys.stderr)

    def _load(self) -> dict[str, tuple[str | None, str]]:
        try:
            stored = json.loads(self._store.read_text(encoding="utf-8"))
            return {name: (status, checksum) for name, (status, checksum) in stored.items()}
        except (OSError, ValueError, TypeError, AttributeError):  # It only saves time.
            return {}


def _status_and_checksum(path: Path, kept: tuple[str | None, str] | None) -> tuple[str | None, str]:
    """The status is None while it is too recent to vouch for the content."""
    try:
        now, found = time.time_ns(), path.stat()
        if not stat.S_ISREG(found.st_mode):
            raise InputError(f"{path}: is not a file")
        status = f"{found.st_ino} {found.st_size} {found.st_mtime_ns} {found.st_ctime_ns}"
        if kept and kept[0] == status:
            return kept
        with path.open("rb") as file:
            checksum = hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    return (status if abs(now - found.st_ctime_ns) > TICK_NANOSECONDS else None), checksum
