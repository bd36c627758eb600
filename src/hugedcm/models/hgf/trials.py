"""What one person saw and chose."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from hugedcm.core.arrays import Array, Indices, Mask


@dataclass(frozen=True)
class Trials:
    """One person's trials in order, of one run or of all. Every array has the shape (trials,)."""

    input: Array  # 1 or 0; NaN where there was nothing to learn from
    response: Array  # 1 or 0; NaN where the trial was missed
    cue: Array  # The probability that the cue gives option 1; NaN without one
    resets: Mask  # Where beliefs start from their initial values, as on the first trial
    line: Indices  # In the file that the trial was read from; 0 if there is none
    onset: Array  # In seconds, and NaN if unknown, like the duration
    duration: Array
    name: str = ""  # Of the session and run, where there are several

    @classmethod
    def of(cls, inputs: Array, responses: Array, cues: Array | None = None) -> Self:
        """One unbroken sequence of trials, with no file and no timing."""
        count = len(inputs)
        unknown = np.full(count, np.nan)
        return cls(
            input=np.asarray(inputs, dtype=float),
            response=np.asarray(responses, dtype=float),
            cue=unknown if cues is None else np.asarray(cues, dtype=float),
            resets=np.arange(count) == 0,
            line=np.zeros(count, dtype=np.int64),
            onset=unknown,
            duration=unknown,
        )

    @classmethod
    def joined(cls, runs: Sequence[Self]) -> Self:
        """A person's runs, one after the other."""
        names = [one.name for one in fields(cls) if one.name != "name"]
        arrays: Any = (np.concatenate([getattr(run, name) for run in runs]) for name in names)
        return cls(*arrays)

    def __len__(self) -> int:
        return len(self.input)

    @property
    def scored(self) -> Mask:
        """The trials that enter the likelihood: those with both an input and a response."""
        return ~(np.isnan(self.input) | np.isnan(self.response))
