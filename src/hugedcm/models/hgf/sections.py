"""The sections of a study file that are particular to the HGF."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from hugedcm.io.section import Positive, Section, Text, Texts


def _with_text_keys(given: Any) -> Any:
    """YAML reads the codes `true` and `1` as a truth value and a number."""
    return {str(key): value for key, value in given.items()} if isinstance(given, dict) else given


Codes = Annotated[dict[Text, Literal[0, 1, "missed"]], BeforeValidator(_with_text_keys)]


class BehaviourBids(Section):
    """Finds each person's `beh/*_beh.tsv`, or else `*_events.tsv`, in a BIDS dataset."""

    root: Text
    """The dataset's folder."""
    task: Text
    """The task's label: `advice` for files named `task-advice`."""
    session: Texts | None = None
    """The sessions to use. By default all."""
    run: Texts | None = None
    """The runs to use; `1` matches `run-1` and `run-01`. By default all."""


class TrialData(Section):
    """The trials. Paths are relative to the study file. Give one of `trials` and `bids`."""

    participants: Text | None = None
    """A table with a row for each subject. By default, everyone for whom there are trials."""
    id_column: Text = "participant_id"
    """The column of ids in that table, and in a long table of trials."""
    label: Text | None = None
    """The column of known groups. They only judge the clusters, and never enter the fit."""
    exclude: Texts = Field(default_factory=list)
    """Ids of subjects to leave out."""

    trials: Text | None = None
    """Tables with a row for each trial: a path with `{participant_id}`, and perhaps `{session}`,
    `{run}` or a `*`; or one long table with a column of ids."""
    bids: BehaviourBids | None = None
    """A BIDS dataset."""
    input_column: Text = "input"
    """The column that says which of the two options was right."""
    response_column: Text = "response"
    """The column that says which was chosen."""
    cue_column: Text = "cue"
    """The column of the probability that a cue gives option 1. Only some variants read it."""
    onset_column: Text | None = None
    """A column of times to copy into the trajectories. By default `onset`, if there is one."""
    input_coding: Codes = Field(default_factory=dict)
    """What each input stands for: `{left: 0, right: 1}`. It is not needed for 0 and 1, true and
    false, or two codes that inputs and responses share."""
    response_coding: Codes = Field(default_factory=dict)
    """The same for responses, as in `{f: 0, j: 1, timeout: missed}`. Empty cells, `n/a`, `NaN` and
    `None` are always missed trials."""
    input_is_reward: bool = False
    """The input says whether the choice was rewarded, and the other option was right if not."""
    cue_scale: Positive = 1.0
    """What the cue is divided by: 100 for percentages."""
    only_rows: dict[Text, Texts] = Field(default_factory=dict)
    """Take only the rows with these values, as in `{phase: main}`; `"*"` is any value."""
    reset_at: Texts = Field(default_factory=lambda: ["session"])
    """Beliefs return to their initial values wherever one of these changes: `session`, `run`, or a
    column such as `block`. Elsewhere learning carries on."""

    @property
    def source(self) -> str | None:
        return "trials" if self.trials else "bids" if self.bids else None

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if self.trials and self.bids:
            raise ValueError("give only one of 'trials' and 'bids'")
        if self.input_column == self.response_column:
            raise ValueError("'input_column' and 'response_column' name the same column")
        for key in "input_coding", "response_coding":
            if (options := set(getattr(self, key).values()) - {"missed"}) and len(options) < 2:
                raise ValueError(f"'{key}' needs a code for 0 and a code for 1")
        return self
