"""The runs of a task in a BIDS or fMRIPrep folder, each with the files that belong to it."""

import logging
import os
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from hugedcm.core.errors import InputError, Problems
from hugedcm.core.wording import abridged, suggestion
from hugedcm.io.images.bids_keys import Bids
from hugedcm.io.images.bids_layout import (
    IMAGE_EXTENSIONS,
    BidsFile,
    BidsLayout,
    parse_name,
    unpadded,
)
from hugedcm.io.images.sidecars import Sidecars, Timing
from hugedcm.io.patterns import fill, natural

logger = logging.getLogger(__name__)

NATIVE = "native"
Faults = defaultdict[str, Problems]  # By participant.

_KEYS = {"task": "task", "space": "space", "ses": "session", "run": "run"}
# Entities that tell versions of one acquisition apart.
_VERSIONS = ("space", "cohort", "res", "den", "desc", "variant", "echo", "part")
# Unless the study chooses, these win over other versions of the same run.
_PREFERRED = {"desc": "preproc", "part": "mag"}


@dataclass(frozen=True)
class BidsRun:
    participant_id: str
    session: str | None
    """Without `ses-`."""
    run: str
    """Unique within the subject, such as `ses-pre_run-02`; `run-1` if the name has nothing."""
    entities: dict[str, str]
    """As the image's name spells them."""
    bold: Path
    events: Path | None
    confounds: Path | None
    brain_mask: Path | None
    timing: Timing


@dataclass(frozen=True)
class Survey:
    """What a dataset holds."""

    tasks: list[str]
    spaces: list[str]
    sessions: list[str]
    subjects: list[str]


def find_runs(bids: Bids, base: Path, faults: Faults | None = None) -> list[BidsRun]:
    """The selected runs, by subject, session and run. `base` is the study file's folder.

    What is wrong with a run is raised, or noted under its subject if `faults` is given.
    """
    layout = _layout(bids, base)
    images = _one_per_run(_select(layout, bids), bids)
    problems, sidecars, runs = Problems(), Sidecars(), []
    for image in images:
        with (problems if faults is None else faults[f"sub-{image.entities['sub']}"]).gather():
            runs.append(_describe(image, _run_label(image.entities, bids), layout, sidecars))
    problems.raise_any()
    _warn_of_omissions(layout, bids, images)
    return sorted(runs, key=lambda run: (natural(run.participant_id), natural(run.run)))


def participants_table(bids: Bids, base: Path) -> Path | None:
    """The raw dataset's participants.tsv, or else that of the derivatives, fetched or not."""
    tables = (root / "participants.tsv" for root in reversed(_layout(bids, base).roots))
    return next((table for table in tables if os.path.lexists(table)), None)


def version_of_image(path: Path) -> str:
    """What an image's name says beyond whose run it is, such as `acq-mb4_desc-preproc`."""
    file = parse_name(path.parent, path.name)
    labels = file.labels if file else {}
    kept = sorted(labels.keys() - {"sub", "ses", "task", "run"})
    return "_".join(f"{key}-{labels[key]}" for key in kept) or "raw"


def survey(root: Path, task: str | None = None) -> Survey:
    """Of all tasks, or of one."""
    layout = BidsLayout(root, None)
    images = [i for i in layout.images(layout.image_root) if task in (None, i.entities["task"])]
    spaces = _values(images, "space")
    return Survey(
        tasks=_values(images, "task"),
        spaces=[] if spaces == [NATIVE] else spaces,
        sessions=_values(images, "ses"),
        subjects=[f"sub-{label}" for label in _values(images, "sub")],
    )


def _layout(bids: Bids, base: Path) -> BidsLayout:
    derivatives = fill(bids.derivatives, base, {}) if bids.derivatives else None
    return BidsLayout(fill(bids.root, base, {}), derivatives)


def _filters(bids: Bids) -> dict[str, list[str] | None]:
    space = [bids.space] if bids.space else None
    own = {"task": [bids.task], "space": space, "ses": bids.session, "run": bids.run}
    return {entity: labels for entity, labels in own.items() if labels} | bids.entities


def _value(file: BidsFile, entity: str) -> str | None:
    return file.entities.get(entity, NATIVE if entity == "space" else None)


def _values(files: Iterable[BidsFile], entity: str) -> list[str]:
    return sorted({value for file in files if (value := _value(file, entity))}, key=natural)


def _key(entity: str) -> str:
    return f"data.bids.{_KEYS.get(entity, f'entities.{entity}')}"


def _matches(image: BidsFile, entity: str, wanted: list[str] | None) -> bool:
    value = _value(image, entity)
    if wanted is None:
        return value is None
    labels = {unpadded(label.removeprefix(f"{entity}-")) for label in wanted}  # YAML reads 01 as 1.
    if value is None:
        # The only run of a subject need not be numbered.
        return entity == "run" and "1" in labels
    return unpadded(value) in labels


def _select(layout: BidsLayout, bids: Bids) -> list[BidsFile]:
    images = list(layout.images(layout.image_root))
    for entity, wanted in _filters(bids).items():
        for labels in [[label] for label in wanted] if wanted else [None]:
            if not any(_matches(image, entity, labels) for image in images):
                known = _values(images, entity)
                what = f"has {entity}-{labels[0]}" if labels else f"lacks '{entity}'"
                hint = suggestion(labels[0] if labels else "", known)
                raise InputError(
                    f"{_key(entity)}: no selected image in {layout.image_root} {what}; "
                    + (hint if known else f"none has '{entity}' in its name")
                )
        images = [image for image in images if _matches(image, entity, wanted)]
    if len(spaces := _values(images, "space")) > 1:
        raise InputError(
            f"{layout.image_root}: has images in several spaces; set {_key('space')} to one of "
            + ", ".join(spaces)
        )
    return images


def _run_label(entities: dict[str, str], bids: Bids) -> str:
    # Two `acq` labels may be two runs or two protocols, so only the study can ask for both.
    listed = [key for key in ("acq", "ce") if len(bids.entities.get(key) or ()) > 1]
    parts = [f"{key}-{entities[key]}" for key in ("ses", *listed, "dir") if key in entities]
    return "_".join([*parts, f"run-{entities.get('run', '1')}"])


def _one_per_run(images: list[BidsFile], bids: Bids) -> list[BidsFile]:
    by_run = defaultdict(list)
    for image in images:
        by_run[image.labels["sub"], _run_label(image.labels, bids)].append(image)
    chosen = []
    for versions in by_run.values():
        for entity, usual in _PREFERRED.items():
            if entity not in bids.entities:
                versions = [v for v in versions if v.labels.get(entity) == usual] or versions
        if len(versions) > 1:
            raise _ambiguity(versions)
        chosen += versions
    return chosen


def _ambiguity(versions: list[BidsFile]) -> InputError:
    advice = []
    for entity in dict.fromkeys(key for version in versions for key in version.labels):
        values = sorted({version.labels.get(entity, "null") for version in versions}, key=natural)
        if len(values) > 1 and entity != "run":
            both = ", or to a list if they are separate runs" if entity in ("acq", "ce") else ""
            advice.append(f"set {_key(entity)} to one of {', '.join(values)}{both}")
    return InputError(
        f"{versions[0].folder}: several images are the same run "
        f"({', '.join(version.name for version in versions)}); "
        + ("; ".join(advice) or "remove or rename all but one")
    )


def _describe(image: BidsFile, label: str, layout: BidsLayout, sidecars: Sidecars) -> BidsRun:
    confounds = layout.files(image.folder, "timeseries", "tsv")
    old_confounds = layout.files(image.folder, "regressors", "tsv")
    masks = layout.files(image.folder, "mask", *IMAGE_EXTENSIONS)
    same_space = [mask for mask in masks if _value(mask, "space") == _value(image, "space")]
    ranks = layout.inherited(image, "bold", "json")
    return BidsRun(
        participant_id=f"sub-{image.entities['sub']}",
        session=image.entities.get("ses"),
        run=label,
        entities=image.entities,
        bold=image.path,
        events=_only(next(layout.inherited(image, "events", "tsv"), []), image),
        confounds=_companion(image, confounds, "confounds")
        or _companion(image, old_confounds, "confounds"),
        brain_mask=_companion(image, same_space, "brain"),
        timing=sidecars.timing([file.path for file in rank] for rank in ranks),
    )


def _acquisition(file: BidsFile) -> dict[str, str]:
    return {key: value for key, value in file.labels.items() if key not in _VERSIONS}


def _companion(image: BidsFile, files: list[BidsFile], description: str) -> Path | None:
    """Of the files made from the same acquisition, the one whose name is nearest the image's."""
    acquisition = _acquisition(image)
    by_distance = defaultdict(list)
    for file in files:
        if file.labels.get("desc") == description and _acquisition(file) == acquisition:
            by_distance[len(file.labels.items() ^ image.labels.items())].append(file)
    return _only(by_distance[min(by_distance)], image) if by_distance else None


def _only(files: list[BidsFile], image: BidsFile) -> Path | None:
    if len(files) > 1:
        names = " and ".join(file.name for file in files)
        raise InputError(f"{files[0].folder}: {names} apply equally to {image.name}; keep one")
    return files[0].path if files else None


def _warn_of_omissions(layout: BidsLayout, bids: Bids, chosen: list[BidsFile]) -> None:
    if not any({"space", "desc"} & image.entities.keys() for image in chosen):
        logger.warning(
            "%s: these images are named as raw data; if preprocessed ones are elsewhere, set "
            "data.bids.derivatives",
            layout.image_root,
        )
    filters = {key: labels for key, labels in _filters(bids).items() if key not in _VERSIONS}
    found = {(image.labels["sub"], _run_label(image.labels, bids)) for image in chosen}
    acquired = {
        (image.labels["sub"], _run_label(image.labels, bids))
        for root in layout.roots
        for image in layout.images(root)
        if all(_matches(image, entity, wanted) for entity, wanted in filters.items())
    }
    if missing := [f"sub-{subject} {run}" for subject, run in sorted(acquired - found)]:
        logger.warning(
            "%s: no selected image for %d acquired run(s), which are left out: %s",
            *(layout.image_root, len(missing), abridged(missing, 10)),
        )
