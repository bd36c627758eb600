"""How a study file points at a BIDS dataset."""

from typing import Self

from pydantic import Field, model_validator

from hugedcm.io.section import Section, Text, Texts

_OWN_KEYS = {"task": "task", "space": "space", "ses": "session", "session": "session", "run": "run"}


class Bids(Section):
    """Finds runs, events, confounds, brain masks and timing in a BIDS or fMRIPrep folder."""

    root: Text
    """The dataset's folder: raw BIDS, with or without derivatives, or fMRIPrep's output."""
    task: Text
    """The task's label: `nback` for files named `task-nback`."""
    space: Text | None = None
    """The images' space, such as `MNI152NLin2009cAsym`, or `native` for those that name none.
    Needed if there are several."""
    derivatives: Text | None = None
    """The folder of preprocessed images, if it is not `derivatives/fmriprep` in `root`."""
    session: Texts | None = None
    """The sessions to use. By default all, as further runs of the same subject."""
    run: Texts | None = None
    """The runs to use; `1` matches `run-1` and `run-01`. By default all."""
    entities: dict[Text, Texts | None] = Field(default_factory=dict)
    """Other parts of the file name to select by, such as `{res: 2, acq: [AP, PA], echo: null}`.
    `null` selects files that lack the entity."""

    @model_validator(mode="after")
    def _refuse_entities_with_own_keys(self) -> Self:
        for entity, key in _OWN_KEYS.items():
            if entity in self.entities:
                raise ValueError(f"set '{key}' itself, rather than '{entity}' under 'entities'")
        return self
