"""The part of a study file that says which events make up an input."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from hugedcm.io.section import Section, Text, Texts


class InputDefinition(Section):
    """One input of the model. A bare name or list stands for `conditions`."""

    conditions: Annotated[Texts, Field(min_length=1)] | None = None
    """The trial types that are pooled into this input. By default, the input's own name."""

    all_events: bool = False
    """Take every row of the events table, which then needs no column of conditions."""

    column: Text | None = None
    """The column that holds this input's conditions. By default, `data.condition_column`."""

    amplitude: Text | None = None
    """The column that holds each event's amplitude, used as it is. By default, all are 1."""

    duration: Annotated[float, Field(ge=0)] | None = None
    """The duration of every event in seconds, in place of the table's `duration` column."""

    file: Text | None = None
    """Path pattern of this input's own file: FSL's three columns (onset, duration, amplitude), or
    AFNI's stimulus times, with a row for each run."""

    format: Literal["fsl", "afni"] | None = None
    """Which of the two that is. By default `afni` if its times have `*` or `:`, and else `fsl`."""

    @model_validator(mode="before")
    @classmethod
    def _expand_shorthand(cls, given: Any) -> Any:
        return given if isinstance(given, dict | cls) else {"conditions": given}

    @model_validator(mode="after")
    def _refuse_contradictions(self) -> Self:
        given = self.model_dump(exclude_defaults=True).keys()
        if self.format and not self.file:
            raise ValueError("'format' needs 'file'")
        with_file = {"file", "format"} | ({"duration"} if self.format == "afni" else set())
        for key, excluded in ("file", given - with_file), ("all_events", {"conditions", "column"}):
            if key in given and (clashing := sorted(given & excluded)):
                unless = ", except under `format: afni`" * (clashing[0] == "duration")
                raise ValueError(f"'{key}' cannot be combined with '{clashing[0]}'{unless}")
        return self
