"""Where a BIDS dataset keeps its files, and which of them apply to an image."""

import os
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from hugedcm.core.errors import InputError

IMAGE_EXTENSIONS = ("nii.gz", "nii")

# fMRIPrep's earliest names end in `_bold_[space-X_]<word>`: the word's (desc, suffix) today.
_EARLY_NAMES = {
    "preproc": ("preproc", "bold"),
    "brainmask": ("brain", "mask"),
    "confounds": ("confounds", "timeseries"),
}
_INDEX_ENTITIES = ("run", "echo")


@dataclass(frozen=True)
class BidsFile:
    folder: Path
    name: str
    entities: dict[str, str]
    suffix: str
    extension: str

    @property
    def path(self) -> Path:
        return self.folder / self.name

    @cached_property
    def labels(self) -> dict[str, str]:
        """The entities in a form to compare: fMRIPrep may turn `run-01` into `run-1`."""
        return {
            key: unpadded(value) if key in _INDEX_ENTITIES else value
            for key, value in self.entities.items()
        }


def unpadded(label: str) -> str:
    return (label.lstrip("0") or "0") if label.isdecimal() else label


def parse_name(folder: Path, name: str) -> BidsFile | None:
    stem, _, extension = name.partition(".")
    *parts, suffix = stem.split("_")
    if "bold" in parts and suffix in _EARLY_NAMES:
        parts.remove("bold")
        description, suffix = _EARLY_NAMES[suffix]
        parts.append(f"desc-{description}")
    if not all("-" in part for part in parts):
        return None
    return BidsFile(folder, name, dict(part.split("-", 1) for part in parts), suffix, extension)


class BidsLayout:
    """A raw dataset and its preprocessed images. Each folder is listed at most once."""

    def __init__(self, root: Path, derivatives: Path | None = None) -> None:
        for folder in filter(None, (root, derivatives)):
            if not folder.is_dir():
                raise InputError(f"{folder}: no such folder")
        self._names: dict[Path, list[str]] = {}
        self._by_suffix: dict[Path, dict[str, list[BidsFile]]] = {}
        self.image_root = self._find_image_root(root, derivatives)
        self.roots = list(dict.fromkeys([self.image_root, root, *self._raw_datasets_of(root)]))
        """Where to look for metadata, in order of precedence."""

    def files(self, folder: Path, suffix: str, *extensions: str) -> list[BidsFile]:
        """The folder's files of one kind. Of copies, the one with the earliest extension."""
        if folder not in self._by_suffix:
            self._by_suffix[folder] = defaultdict(list)
            for name in self._list(folder):
                if file := parse_name(folder, name):
                    self._by_suffix[folder][file.suffix].append(file)
        by_stem = {
            file.name.partition(".")[0]: file
            for extension in reversed(extensions)
            for file in self._by_suffix[folder][suffix]
            if file.extension == extension
        }
        return list(by_stem.values())

    def images(self, root: Path) -> Iterator[BidsFile]:
        """Every BOLD volume series of the dataset at `root`."""
        for subject in self._children(root, "sub-"):
            for level in (subject, *self._children(subject, "ses-")):
                for image in self.files(level / "func", "bold", *IMAGE_EXTENSIONS):
                    if image.name.startswith("sub-") and "task" in image.entities:
                        yield image

    def inherited(self, image: BidsFile, suffix: str, extension: str) -> Iterator[list[BidsFile]]:
        """The files that apply to an image, in groups of equal rank, the overriding ones first."""
        below_root = image.folder.parts[len(self.image_root.parts) :]
        for root in self.roots:
            for depth in range(len(below_root), -1, -1):
                files = self.files(root.joinpath(*below_root[:depth]), suffix, extension)
                applicable = [file for file in files if file.labels.items() <= image.labels.items()]
                for count in sorted({len(file.labels) for file in applicable}, reverse=True):
                    yield [file for file in applicable if len(file.labels) == count]

    def _list(self, folder: Path) -> list[str]:
        if folder not in self._names:
            try:
                names = os.listdir(folder)  # noqa: PTH208 (a Path for each name is much slower)
            except (FileNotFoundError, NotADirectoryError):
                names = []
            except OSError as error:
                raise InputError(f"{folder}: cannot be listed ({error.strerror})") from None
            self._names[folder] = sorted(name for name in names if not name.startswith("."))
        return self._names[folder]

    def _children(self, folder: Path, prefix: str) -> list[Path]:
        return [folder / name for name in self._list(folder) if name.lower().startswith(prefix)]

    def _holding_images(self, *folders: Path) -> list[Path]:
        """Those with images; older fMRIPrep versions write to a subfolder of their output."""
        nested = [inner for folder in folders for inner in (folder, folder / "fmriprep")]
        return [folder for folder in nested if any(self.images(folder))]

    def _find_image_root(self, root: Path, derivatives: Path | None) -> Path:
        if derivatives:
            found = self._holding_images(derivatives)[:1]
        else:
            usual = root / "derivatives"
            found = (
                self._holding_images(*self._children(usual, "fmriprep"))
                or self._holding_images(*self._children(root, "fmriprep"))
                or self._holding_images(usual, root)[:1]
            )
        if not found:
            raise InputError(
                f"{derivatives or root}: holds no BOLD images named as in BIDS "
                "(sub-*/[ses-*/]func/sub-*_task-*_bold.nii[.gz])"
            )
        if len(found) > 1:
            raise InputError(
                f"{root}: holds several fMRIPrep folders ({', '.join(map(str, found))}); "
                "set data.bids.derivatives to one of them"
            )
        return found[0]

    def _raw_datasets_of(self, root: Path) -> list[Path]:
        """If `root` is itself a derivative, the raw dataset around it or inside it."""
        absolute = Path(os.path.normpath(root.absolute()))
        around = [f.parent for f in (absolute, *absolute.parents)[:3] if f.name == "derivatives"]
        inside = [root / "sourcedata" / "raw", root / "sourcedata"]
        return [
            *(folder for folder in around if self._children(folder, "sub-")),
            *(folder for folder in inside if "dataset_description.json" in self._list(folder)),
        ]
