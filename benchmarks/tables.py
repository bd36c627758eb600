"""How the time to read a table grows with its size: the ratio for eight times the cells."""

import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import measuring
import numpy as np
import openpyxl

from hugedcm.io.text.participants import read_participants
from hugedcm.models.fmri.keys.data import InputDefinition
from hugedcm.models.fmri.tables.confounds import read_confounds
from hugedcm.models.fmri.tables.events import read_events
from hugedcm.models.fmri.tables.timeseries import read_timeseries, runs_in_long_table

GROWTH = 8
ROUNDS = 3
REGIONS = ["c0", "c1", "c2", "c3"]


def write(path: Path, rows: int, columns: int, **first: Iterable[object]) -> Path:
    """Random numbers in `c0` onwards, after the columns in `first`."""
    values = np.random.default_rng(0).normal(size=(columns, rows)).round(4).tolist()
    lines = [
        [*first, *(f"c{n}" for n in range(columns))],
        *zip(*first.values(), *values, strict=True),
    ]
    if path.suffix == ".xlsx":
        workbook = openpyxl.Workbook()
        for line in lines:
            workbook.active.append(line)
        workbook.save(path)
    else:
        path.write_text("".join("\t".join(map(str, line)) + "\n" for line in lines))
    return path


def read_all_runs(path: Path) -> None:
    path.touch()  # Or it would come from the cache.
    for run in runs_in_long_table(path, "participant_id"):
        read_timeseries(path, REGIONS, run)


def series(path: Path) -> object:
    return read_timeseries(path, REGIONS)


def subjects(path: Path, rows: int, columns: int, scans: int = 1) -> Path:
    return write(path, rows, columns, participant_id=[f"sub-{n // scans}" for n in range(rows)])


def events(path: Path, rows: int) -> Path:
    return write(path, rows, 1, onset=range(rows), duration=[1] * rows, trial_type=["go"] * rows)


# For each, the smaller size, what writes it and what reads it.
TABLES: dict[str, tuple[int, Callable[[Path, int], Path], Callable[[Path], object]]] = {
    "series, by scans": (6000, lambda path, n: write(path, n, 4), series),
    "series, by columns": (500, lambda path, n: write(path, 200, n), series),
    "series in .xlsx, by scans": (1000, lambda p, n: write(p.with_suffix(".xlsx"), n, 4), series),
    "long table, by rows": (50_000, lambda path, n: subjects(path, n, 4, 200), read_all_runs),
    "confounds, by columns": (1000, lambda path, n: write(path, 50, n), read_confounds),
    "participants, by rows": (10_000, lambda path, n: subjects(path, n, 4), read_participants),
    "participants, by columns": (1000, lambda path, n: subjects(path, 50, n), read_participants),
    "events, by rows": (10_000, events, lambda path: read_events(path, {"go": InputDefinition()})),
}


def process_time(read: Callable[[Path], object], path: Path) -> float:
    start = time.process_time()
    read(path)
    return time.process_time() - start


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name, (size, make, read) in TABLES.items():
            paths = [make(Path(folder) / f"{n}.tsv", n) for n in (size, GROWTH * size)]
            times = [[process_time(read, path) for path in paths] for _ in range(ROUNDS)]
            small, large = np.min(times, axis=0)
            result = f"{large / small:.1f} times ({large:.2f} s)"
            measuring.show(f"{name}: {size:,} to {GROWTH * size:,}", result)


if __name__ == "__main__":
    main()
