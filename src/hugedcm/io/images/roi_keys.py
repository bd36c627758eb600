"""How a study file says where a region is."""

from collections.abc import Callable
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from hugedcm.io.section import Section, Text, as_list

Summary = Literal["auto", "eigenvariate", "mean"]
Coordinate = Annotated[float, Field(ge=-10_000, le=10_000)]
Distance = Annotated[float, Field(gt=0, le=200)]
Labels = Annotated[list[Annotated[int, Field(ge=1)]], Field(min_length=1), BeforeValidator(as_list)]

_PATH_KEYS = ("mask", "atlas", "brain_mask", "statistic")
_NEEDS = (
    ("atlas", "label"),
    ("label", "atlas"),
    ("center", "radius"),
    ("radius", "center"),
    ("threshold", "statistic"),
    ("peak_within", "statistic"),
    ("peak_within", "center"),
)


class Roi(Section):
    """A region's voxels: a mask, labels of an atlas, or a sphere.

    Paths may hold `{participant_id}`, `{session}` and `{run}`. Images may be on any grid, but must
    be in the same space as the runs.
    """

    mask: Text | None = None
    """An image whose non-zero voxels are the region."""
    atlas: Text | None = None
    """An image of whole-numbered labels."""
    label: Labels | None = None
    """The region's label in `atlas`, or a list of labels to join."""
    center: Annotated[list[Coordinate], Field(min_length=3, max_length=3)] | None = None
    """A sphere's centre, `[x, y, z]` in millimetres."""
    radius: Distance | None = None
    """The sphere's radius in millimetres."""
    brain_mask: Text | None = None
    """Keep only the voxels where this image is non-zero."""
    statistic: Text | None = None
    """A statistic map, such as the subject's t or F map, for `threshold` and `peak_within`."""
    threshold: float | None = None
    """Keep only the voxels where `statistic` is above this value."""
    peak_within: Distance | None = None
    """Move the sphere to the highest value of `statistic` within this many mm of `center`."""

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        given = {key for key, value in self if value is not None}
        if len(given & {"mask", "atlas", "center"}) != 1:
            raise ValueError(
                "give exactly one of 'mask', 'atlas' with 'label', or 'center' with 'radius'"
            )
        for key, needed in _NEEDS:
            if key in given and needed not in given:
                raise ValueError(f"'{key}' needs '{needed}'")
        if "statistic" in given and not given & {"threshold", "peak_within"}:
            raise ValueError("'statistic' needs 'threshold' or 'peak_within'")
        return self

    def paths(self) -> list[str]:
        """Every image that this region names."""
        return [path for key in _PATH_KEYS if (path := getattr(self, key))]

    def map_paths(self, change: Callable[[str], object]) -> Self:
        """A copy in which each path is replaced by `str(change(path))`."""
        changed = {key: str(change(path)) for key in _PATH_KEYS if (path := getattr(self, key))}
        return self.model_copy(update=changed)
