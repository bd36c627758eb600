"""What every part of a study file has in common."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from hugedcm.core.wording import suggestion


def as_list(value: Any) -> Any:
    """Lets users write `V1` for `[V1]`."""
    return value if value is None or isinstance(value, list | tuple) else [value]


Text = Annotated[str, Field(min_length=1)]
Texts = Annotated[list[Text], BeforeValidator(as_list)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=1)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]


class Section(BaseModel):
    """A mapping of the study file. Attribute docstrings become the reference manual."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        defer_build=True,  # A section is then compiled once, as part of the study.
        coerce_numbers_to_str=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            known = cls.model_fields
            if unknown := [str(key) for key in given if key not in known][:20]:
                raise ValueError(
                    "\n".join(f"unknown key '{key}'; {suggestion(key, known)}" for key in unknown)
                )
            # A key with nothing after it, as when all its lines are commented out, is not given.
            return {key: value for key, value in given.items() if value is not None}
        return given


def overlay(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, new in changes.items():
        old = base.get(key)
        both_mappings = isinstance(old, Mapping) and isinstance(new, Mapping)
        merged[key] = overlay(base[key], new) if both_mappings else new
    return merged
