"""Deciding which codes of a cohort's inputs and responses are the options 0 and 1.

The model is symmetric in the options, so two codes that inputs and responses share may be taken
either way round, unless a cue favours one. All else but 0 and 1 is for the study file to say.
"""

import logging
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache

from hugedcm.core.errors import InputError
from hugedcm.core.wording import listed
from hugedcm.io.patterns import natural
from hugedcm.io.text.cells import MISSING_TEXT, fold_value, unprotect
from hugedcm.models.hgf.sections import TrialData

logger = logging.getLogger(__name__)

Meanings = dict[str, float]  # Of each code: 0, 1, or NaN for a missed trial.

# In standard errors. Choices that side with a cue this clearly show which option it is about.
DECISIVE_AGREEMENT = 3.0
_MISSED = {*map(fold_value, MISSING_TEXT), "none", "null", "[]"}
_PLAIN = {"0": 0.0, "1": 1.0, "false": 0.0, "true": 1.0, "no": 0.0, "yes": 1.0}
_LIST_OF_ONE = re.compile(r"""\[\s*(['"]?)([^'",]+)\1\s*\]""")  # PsychoPy's ['left']


@lru_cache(maxsize=4096)
def code_of(cell: str) -> str:
    """The cell without differences of case or of a number's form; empty for a missing value."""
    listing = _LIST_OF_ONE.fullmatch(cell := unprotect(cell))
    code = fold_value(listing[2] if listing else cell)
    try:
        number = float(code)
    except ValueError:
        return "" if code in _MISSED else code
    return str(int(number)) if number.is_integer() else "" if math.isnan(number) else code


@dataclass(frozen=True)
class Coding:
    input: Meanings
    response: Meanings


@dataclass(frozen=True)
class Codes:
    """The codes that one column holds in a whole cohort."""

    key: str  # `input` or `response`
    places: Mapping[str, str]  # Of each code, the commonest first: a file, line and column.
    given: Meanings  # What the study file says.

    @property
    def open(self) -> list[str]:
        """The codes that the study file does not call missed, in natural order."""
        return sorted((c for c in self.places if not math.isnan(self.given.get(c, 0))), key=natural)

    def meanings(self, assumed: Meanings) -> Meanings | None:
        """The study file's, or else those assumed, if they cover every code."""
        meanings = self.given if 1 in self.given.values() else assumed | self.given
        return meanings if self.places.keys() <= meanings.keys() else None


def decide_coding(
    data: TrialData,
    input_places: Mapping[str, str],
    response_places: Mapping[str, str],
    agreement_with_outcomes: Callable[[Coding], float],
    agreement_with_cue: Callable[[Coding], float] | None,
) -> Coding:
    """The meaning of every code, or an `InputError` that says what to write in the study file.

    The two functions say how far responses side with earlier outcomes and with the cue, if one is
    used, under a coding.
    """
    inputs = Codes("input", input_places, _given(data.input_coding))
    responses = Codes("response", response_places, _given(data.response_coding))
    for codes in inputs, responses:
        _refuse_strays(codes)
    of_input, of_response = inputs.meanings(_PLAIN), responses.meanings(_PLAIN)
    shared = not data.input_is_reward and set(responses.open) <= set(inputs.open)
    if shared and not of_input and 1 in responses.given.values():
        of_input = inputs.meanings(responses.given)
    elif shared and not (of_input and of_response):
        # Someone's only answer, 1, is no option 1 where the inputs are 1 and 2.
        of_response = responses.meanings(of_input) if of_input else None
    if of_input and of_response:
        return Coding(of_input, of_response)

    def ways(codes: Codes, known: Meanings | None, pair: list[str]) -> list[Meanings]:
        orders = (pair, pair[::-1])
        return [known or dict(zip(one, (0.0, 1.0), strict=False)) | codes.given for one in orders]

    candidates = list(
        map(
            Coding,
            ways(inputs, of_input, inputs.open),
            ways(responses, of_response, inputs.open if shared else responses.open),
        )
    )
    if of_input if data.input_is_reward else shared:
        return _either_way(candidates, agreement_with_cue)
    unknown = inputs if not of_input else responses
    if not (of_input or of_response):
        candidates[1] = Coding(candidates[1].input, candidates[0].response)
    raise _ambiguity(inputs, responses, unknown, candidates, agreement_with_outcomes)


def _given(coding: Mapping[str, int | str]) -> Meanings:
    return {code_of(k): math.nan if v == "missed" else float(v) for k, v in coding.items()}


def _written(meanings: Meanings) -> str:
    """As a study file has it."""
    pairs = (
        f"{code if code.removeprefix('-').isalnum() else repr(code)}: "
        + ("missed" if math.isnan(value) else f"{value:.0f}")
        for code, value in meanings.items()
    )
    return "{" + ", ".join(pairs) + "}"


def _refuse_strays(codes: Codes) -> None:
    """Refuse a code that the study file's coding lacks, or a third one where it has none."""
    key = f"data.{codes.key}_coding"
    if 1 in codes.given.values():
        if strays := [code for code in codes.places if code not in codes.given]:
            remedy = f"is not in {key}; add it there, as 0, 1 or missed"
            raise InputError(*(f"{codes.places[one]}: '{one}' {remedy}" for one in strays[:5]))
    elif len(codes.open) > 2 and not codes.meanings(_PLAIN):
        commonest = [code for code in codes.places if code in codes.open]
        example = dict(zip(sorted(commonest[:2], key=natural), (0.0, 1.0), strict=True))
        example |= codes.given | dict.fromkeys(commonest[2:6], math.nan)
        raise InputError(
            f"{codes.places[commonest[2]]}: '{commonest[2]}' is a third {codes.key}, but the model "
            f"has two options (the files have {listed(map(repr, commonest), most=6)}). If all "
            f"files are coded alike, say what each code means, as in {key}: {_written(example)}"
        )


def _either_way(candidates: list[Coding], with_cue: Callable[[Coding], float] | None) -> Coding:
    chosen, reason = candidates[0], "which is which changes only the sign of beliefs"
    if with_cue:
        chosen = max(candidates, key=with_cue)
        reason = "that way round, the answers follow the cue"
        if with_cue(chosen) < DECISIVE_AGREEMENT:
            first, second = (_written(one.response) for one in candidates)
            raise InputError(
                "data.response_coding: nothing says which option the cue is the probability of. "
                f"Code that one as 1: write {first} or {second}"
            )
    logger.warning(
        "the options are taken as %s (data.response_coding); %s", _written(chosen.response), reason
    )
    return chosen


def _ambiguity(
    inputs: Codes,
    responses: Codes,
    unknown: Codes,
    candidates: list[Coding],
    with_outcomes: Callable[[Coding], float],
) -> InputError:
    best = max(candidates, key=with_outcomes)
    remedy = [
        f"data.{codes.key}_coding: {_written(meanings)}"
        for codes, meanings in ((inputs, best.input), (responses, best.response))
        if codes is unknown or not codes.meanings(_PLAIN)
    ]
    is_clear = with_outcomes(best) >= DECISIVE_AGREEMENT
    return InputError(
        f"{next(iter(unknown.places.values()))}: the responses are {listed(responses.open)} and "
        f"the inputs {listed(inputs.open)}, and nothing says which goes with which. Say so, as in "
        + " and ".join(remedy)
        + (" (that way round, people tend to choose what was right before)" if is_clear else "")
    )
