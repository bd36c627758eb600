"""The sections of a study file that are particular to the HGF."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from hugedcm.core.wording import suggestion
from hugedcm.io.section import Count, Positive, Section, Text, Texts, as_list
from hugedcm.models.hgf.kernels.layout import CONSTANTS
from hugedcm.models.hgf.variants import (
    PAPER_VARIANTS,
    STANDARD,
    VARIANTS,
    Source,
    Variant,
    Volatility,
    paper_variant,
)
from hugedcm.models.simulation import SimulatedCohort
from hugedcm.models.study import PeopleData

MOST_TRIALS = 100_000  # Of one person.
MOST_SIMULATED_TRIALS = 10**7
# An adviser who helps, then changes sides every 20 trials, and then helps again. Each phase has
# its number of trials and the probability of the input 1.
ADVICE_SCHEDULE = ((60, 0.8), (20, 0.2), (20, 0.8), (20, 0.2), (20, 0.8), (20, 0.2), (40, 0.8))
ADVICE_CUES = (0.25, 0.35, 0.45, 0.55, 0.65, 0.75)


def _plain_codes(given: Any) -> Any:
    """A code may come as a truth value or a number, and its meaning as text."""
    if not isinstance(given, dict):
        return given
    return {str(code): {"0": 0, "1": 1}.get(str(one), one) for code, one in given.items()}


def _known_variant(given: Any) -> Any:
    if str(given) not in VARIANTS:
        raise ValueError(f"must be a number from 1 to 9, or '{STANDARD}', not {given!r:.60}")
    return given if given == STANDARD else int(given)


def _all_nine(given: Any) -> Any:
    return list(PAPER_VARIANTS) if given == "all" else as_list(given)


VariantName = Annotated[int | Literal["standard"], BeforeValidator(_known_variant)]
Codes = Annotated[dict[Text, Literal[0, 1, "missed"]], BeforeValidator(_plain_codes)]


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


class TrialData(PeopleData):
    """The trials. Paths are relative to the study file. Give one of `trials` and `bids`.
    Without `participants`, a long table's own columns give groups and covariates.
    """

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
    sort_by_trial: bool = True
    """Sort rows by a column `trial` that gives each a number of its own, unless onsets rise."""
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


class VariantChoice(Section):
    """The model: by its `variant`, or in words. With neither, it is `standard`."""

    variant: VariantName | None = None
    """1 to 9 are the models of Lomakina et al. (2015). `standard` is TAPAS's default binary HGF,
    which needs no cue."""
    choices_from: Source | None = None
    """In words: what choices follow. The learnt `belief`, the `cue`, or by default `both`."""
    volatility: Volatility | None = None
    """In words: it is `tracked`, by default; is tracked and `sets_noise` of the choices; or is
    `ignored`."""
    fixed: dict[Text, float] = Field(default_factory=dict)
    """Values to hold, on their natural scale: of `kappa`, `omega`, `theta`, `zeta`, `beta`,
    `mu2_0`, `sigma2_0`, `mu3_0` and `sigma3_0`."""
    compare: Annotated[list[VariantName], BeforeValidator(_all_nine)] = Field(default_factory=list)
    """Variants to set against this one by random-effects selection, or `all` for the nine."""

    @property
    def name(self) -> str:
        if self.choices_from or self.volatility:
            return paper_variant(self.volatility or "tracked", self.choices_from or "both")
        return str(self.variant or STANDARD)

    @property
    def compared(self) -> list[str]:
        """The variants that compete, which include the study's own if any do."""
        rivals = set(map(str, self.compare))
        return [one for one in VARIANTS if rivals and one in {*rivals, self.name}]

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if self.variant and (self.choices_from or self.volatility):
            raise ValueError("give either 'variant', or 'choices_from' and 'volatility'")
        if len(self.compared) == 1:
            raise ValueError(f"'compare' needs another variant than {self.name}")
        for name, value in self.fixed.items():
            if name not in CONSTANTS:
                raise ValueError(f"fixed: no constant '{name}'; {suggestion(name, CONSTANTS)}")
            if name in Variant.named(self.name).defining:
                raise ValueError(f"fixed: '{name}' defines variant {self.name}; choose another")
            if name == "zeta" and not 0 < value < 1:
                raise ValueError(
                    "fixed: 'zeta' must lie between 0 and 1, which other variants have"
                )
            if value <= 0 and not name.startswith(("mu", "omega")):
                raise ValueError(f"fixed: '{name}' must be above 0, not {value:g}")
        for name in self.compared or [self.name]:
            if not Variant.of_study(name, self.fixed).parameters:
                raise ValueError(f"fixed: leaves variant {name} no parameter to estimate")
        return self


class HgfSimulation(SimulatedCohort):
    """Simulated players, in place of recorded trials."""

    schedule: Annotated[
        list[tuple[Count, Annotated[float, Field(ge=0, le=1)]]], Field(min_length=1)
    ] = Field(default_factory=lambda: list(ADVICE_SCHEDULE))
    """The task's phases, each with its trials and the probability of the input 1. By default 200
    trials that change between 0.8 and 0.2 six times."""
    cues: Annotated[list[Annotated[float, Field(gt=0, lt=1)]], Field(min_length=1)] = Field(
        default_factory=lambda: list(ADVICE_CUES)
    )
    """Each trial's cue is one of these. By default 0.25, 0.35, ..., 0.75."""
    sd: Annotated[float, Field(ge=0)] | dict[Text, Annotated[float, Field(ge=0)]] | None = None
    """The spread of people about their group's mean. By default 1 for `omega` and `log_theta`, and
    0.5 for the rest."""

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        trials = sum(length for length, _ in self.schedule)
        in_all = trials * sum(group.subjects for group in self.groups)
        if trials > MOST_TRIALS or in_all > MOST_SIMULATED_TRIALS:
            raise ValueError(
                f"has {trials:,} trials a person and {in_all:,} in all; the limits are "
                f"{MOST_TRIALS:,} and {MOST_SIMULATED_TRIALS:,}"
            )
        return self
