"""Which regions a cohort has, and which column of each run is which."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.errors import InputError, Problems
from hugedcm.core.wording import abridged, counted, suggestion
from hugedcm.io.patterns import natural
from hugedcm.io.text.cells import fold_column
from hugedcm.models.fmri.reading.loading import merged
from hugedcm.models.rdcm import series
from hugedcm.models.rdcm.keys import MOST_REGIONS
from hugedcm.models.rdcm.reading import RunFiles
from hugedcm.models.rdcm.study import RdcmStudy

logger = logging.getLogger(__name__)


def match_regions(
    study: RdcmStudy, read: Sequence[RunFiles]
) -> tuple[list[str], list[str], list[Array]]:
    """The regions, those that are kept since most subjects have them, and each run's series."""
    data, listed = study.data, study.as_fmri().model.regions
    tables = _named(study, listed, read)
    seen = list(dict.fromkeys(name for parcels in tables for name in parcels))
    if all(name.replace(".", "").isdecimal() for name in seen):
        seen.sort(key=natural)
    region_of = {column: region for region, column in data.region_columns.items()}
    regions = listed or [region_of.get(name, name) for name in seen]
    columns = [data.region_columns.get(name, name) for name in regions]
    problems, matrices, lacking = Problems(), [], defaultdict(set)
    for files, parcels in zip(read, tables, strict=True):
        source = files.recording.source
        with problems.gather(source.title):
            matrices.append(series.as_matrix(source.signal, parcels, columns))
            for place in np.flatnonzero(np.isnan(matrices[-1]).all(axis=0)):
                lacking[regions[place]].add(source.participant_id)
    everyone = {files.recording.source.participant_id for files in read}
    for region, column in zip(study.model.regions, columns, strict=False):
        if column not in seen and not data.has_regions_in_images:
            hint = suggestion(column, all_regions(study, read, seen))
            problems.found.append(f"{study.file}: model.regions: no subject has '{region}'; {hint}")
    if problems.found:
        raise merged(problems)
    rare = [name for name in regions if 2 * len(lacking[name]) > len(everyone)]
    if rare := [] if study.model.regions else rare:
        what = counted(len(rare), "region")
        logger.warning("left out %s that most subjects lack: %s", what, abridged(rare, 10))
    kept = [name for name in regions if name not in rare]
    if not 2 <= len(kept) <= MOST_REGIONS:
        hint = "; scans must be rows" * (len(kept) > MOST_REGIONS and kept[0] == "column_1")
        raise InputError(
            f"{read[0].recording.source.signal}: the data have {counted(len(kept), 'region')}, "
            f"and from 2 to {MOST_REGIONS} are allowed{hint}"
        )
    for region in filter(lacking.get, kept):
        who = abridged(sorted(lacking[region], key=natural), 5)
        logger.warning("region '%s' is missing or constant in %s, fitted without it", region, who)
    if seen[0] == "column_1" and len(seen) > len(matrices[0]):
        logger.warning(
            "%s: is read as %d scans of %d regions; if scans are its columns, transpose it",
            *(read[0].recording.source.signal, len(matrices[0]), len(seen)),
        )
    return regions, kept, [matrix[:, np.isin(regions, kept)] for matrix in matrices]


def all_regions(study: RdcmStudy, read: Sequence[RunFiles], usual: list[str]) -> list[str]:
    """Those of the atlas or the tables, in their order, whichever the study has chosen."""
    if parcels := study.parcels():
        return [one.name for one in parcels]
    if study.data.timeseries and study.model.regions:
        region_of = {column: region for region, column in study.data.region_columns.items()}
        with suppress(InputError):
            found = series.read_run(read[0].recording.source, [])[0]
            if region_of or "column_1" not in found:
                return [region_of.get(name, name) for name in found]
    return usual


def _named(study: RdcmStudy, listed: list[str], read: Sequence[RunFiles]) -> list[series.Parcels]:
    """The runs' parcels. Columns without a header are named by the study or the atlas's table."""
    by_label = {str(one.label): one.name for one in study.parcels()}
    is_by_position = any(name.startswith("column_") for name in study.data.region_columns.values())
    tables, names = [], list(by_label.values()) or listed
    for files in read:
        parcels, path = files.parcels, files.recording.source.signal
        if all(name.startswith("column_") for name in parcels) and not is_by_position:
            names = names or list(parcels)
            if len(parcels) != len(names) and not set(listed or [""]) <= parcels.keys():
                raise InputError(
                    f"{path}: has no header and {len(parcels)} columns, where {len(names)} regions "
                    "are expected; without names, it cannot be told which is which"
                )
            parcels = (
                parcels if names[0] in parcels else dict(zip(names, parcels.values(), strict=True))
            )
        elif all(name.removesuffix(".0") in by_label for name in parcels):
            parcels = {by_label[name.removesuffix(".0")]: one for name, one in parcels.items()}
        tables.append(parcels)
    return _spelt_alike(tables)


def _spelt_alike(tables: list[series.Parcels]) -> list[series.Parcels]:
    """With the first file's spelling of each name, unless some file tells two spellings apart."""
    spelling: dict[str, str] = {}
    for parcels in tables:
        if len({fold_column(name) for name in parcels}) < len(parcels):
            return tables
        spelling = {fold_column(name): name for name in parcels} | spelling
    return [{spelling[fold_column(name)]: one for name, one in own.items()} for own in tables]
