"""The part of a study file that chooses among the columns of a confounds table."""

from typing import Annotated, Any, Literal, get_args

from pydantic import Field, field_validator

from hugedcm.core.wording import suggestion
from hugedcm.io.section import Positive, Section, Texts, as_list

Strategy = Literal[
    "motion6",
    "motion12",
    "motion24",
    "wm_csf",
    "global_signal",
    "acompcor",
    "tcompcor",
    "cosine",
    "scrub",
]


class ConfoundChoice(Section):
    """Which confounds to use. With neither `columns` nor `strategy`, the whole table is used."""

    columns: Texts = Field(default_factory=list)
    """Column names, or patterns such as `trans_*`."""

    strategy: list[Strategy] = Field(default_factory=list)
    """Named sets of fMRIPrep's columns, which add to each other and to `columns`. `acompcor` and
    `tcompcor` bring `cosine` with them."""

    components: Annotated[int, Field(ge=1)] = 5
    """How many components `acompcor` and `tcompcor` each take."""

    fd_threshold: Positive = 0.5
    """`scrub` gives a regressor to each scan whose framewise displacement exceeds this, in mm."""

    std_dvars_threshold: Positive = 1.5
    """`scrub` gives a regressor to each scan whose standardised DVARS exceeds this."""

    outliers: bool = True
    """Add the `non_steady_state_outlier*` and `motion_outlier*` columns to the chosen ones."""

    @field_validator("strategy", mode="before")
    @classmethod
    def _refuse_unknown_strategies(cls, given: Any) -> Any:
        known = get_args(Strategy)
        for name in as_list(given) or ():
            if name not in known:
                raise ValueError(f"unknown strategy '{name}'; {suggestion(str(name), known)}")
        return as_list(given)
