"""Flagging people whose choices say nothing about learning. No model is fitted for it."""

import logging
from collections.abc import Mapping

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.wording import abridged
from hugedcm.models.hgf.trials import Trials

logger = logging.getLogger(__name__)

ALIKE_SHARE = 0.95
FEWEST_TRIALS = 30
LEARNING_RATES = (0.05, 0.25, 1.0)
# In standard errors of a coin's agreement with a predictor: one-sided p = 0.01 and 0.0005.
BETTER_THAN_CHANCE, WORSE_THAN_CHANCE = 2.33, -3.29

FLAGS = {
    "few_trials": f"answered fewer than {FEWEST_TRIALS} trials",
    "always_alike": f"gave one answer on at least {ALIKE_SHARE:.0%} of the trials",
    "foresight": "named every outcome in advance, as if the two columns were copies",
    "reversed": "answered against the earlier outcomes, as if the answers were coded the other way",
    "random": "answered no better than a coin would",
    "many_missed": "missed over a third of the trials",
}


def agreement(responses: Array, predictor: Array) -> float:
    """How far responses of 0 and 1 side with a probability of 1. It is N(0, 1) for a coin."""
    known = ~np.isnan(responses + predictor)
    leaning = predictor[known] - 0.5
    size = np.linalg.norm(leaning)
    return float((2 * responses[known] - 1) @ leaning / size) if size else 0.0


def earlier_outcomes(trials: Trials, rate: float) -> Array:
    """Before each trial, the running mean of the inputs under a fixed learning rate."""
    means, mean = [], 0.5
    for outcome, resets in zip(trials.input.tolist(), trials.resets.tolist(), strict=True):
        mean = 0.5 if resets else mean
        means.append(mean)
        mean += rate * (outcome - mean) if outcome in (0, 1) else 0.0
    return np.array(means)


def flag(trials: Trials) -> str | None:
    """The first of `FLAGS` that holds of the person, if any does."""
    answers = trials.response[trials.scored]
    if len(answers) < FEWEST_TRIALS:
        return "few_trials"
    if max(answers.mean(), 1 - answers.mean()) >= ALIKE_SHARE:
        return "always_alike"
    if (answers == trials.input[trials.scored]).all():
        return "foresight"
    learning = [agreement(trials.response, earlier_outcomes(trials, one)) for one in LEARNING_RATES]
    if max(*learning, agreement(trials.response, trials.cue)) >= BETTER_THAN_CHANCE:
        is_absent = 3 * len(answers) < 2 * np.count_nonzero(~np.isnan(trials.input))
        return "many_missed" if is_absent else None
    return "reversed" if min(learning) <= WORSE_THAN_CHANCE else "random"


def warn_of_flags(people: Mapping[str, Trials]) -> None:
    flags = {name: flag(trials) for name, trials in people.items()}
    for kind, meaning in FLAGS.items():
        if names := [name for name, own in flags.items() if own == kind]:
            logger.warning(
                f"%s {meaning.replace('%', '%%')}. Such people can pass for a "
                "subgroup; to leave people out, list them in data.exclude",
                abridged(names, 20),
            )
    if 2 * sum(own in ("reversed", "random") for own in flags.values()) > max(len(flags), 2):
        logger.warning(
            "most people's answers do not follow the outcomes. The input must say which option was "
            "right, in the answers' coding; if it says whether the choice was rewarded, set "
            "data.input_is_reward, and otherwise check data.response_coding"
        )
    cued = [agreement(one.response, one.cue) for one in people.values()]
    if sum(cued) / np.sqrt(len(cued)) <= WORSE_THAN_CHANCE:
        logger.warning(
            "answers go against the cue, which must be the probability of the option coded 1; "
            "swap the 0 and the 1 in both data.input_coding and data.response_coding"
        )
