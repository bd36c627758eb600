"""Simulated tasks, and simulated people who play them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.models.hgf.likelihood import ChoiceLikelihood
from hugedcm.models.hgf.trajectories import trajectories
from hugedcm.models.hgf.trials import Trials
from hugedcm.models.hgf.variants import Variant

# An adviser who helps, then changes sides every 20 trials, and then helps again. Each phase has
# its number of trials and the probability of the input 1.
ADVICE_SCHEDULE = ((60, 0.8), (20, 0.2), (20, 0.8), (20, 0.2), (20, 0.8), (20, 0.2), (40, 0.8))
ADVICE_CUES = (0.25, 0.35, 0.45, 0.55, 0.65, 0.75)
MOST_REDRAWS = 200


def draw_task(
    random: np.random.Generator,
    schedule: Sequence[tuple[int, float]] = ADVICE_SCHEDULE,
    cues: Sequence[float] = ADVICE_CUES,
) -> Trials:
    """Random inputs and cues. Every response is 1, until somebody plays the task."""
    lengths, probabilities = zip(*schedule, strict=True)
    chance = np.repeat(probabilities, lengths)
    inputs = random.random(len(chance)) < chance
    return Trials.of(inputs, np.ones(len(chance)), random.choice(cues, len(chance)))


def draw_parameters(
    likelihood: ChoiceLikelihood, person: int, mean: Array, sd: Array, random: np.random.Generator
) -> Array:
    """Gaussian parameters (P,), drawn again until the person's trajectory is valid."""
    for _ in range(MOST_REDRAWS):
        drawn = random.normal(mean, sd)
        if np.isfinite(likelihood.squared_error(np.array([person]), drawn[None])).all():
            return drawn
    raise FloatingPointError(f"the trajectory was invalid in all of {MOST_REDRAWS} draws")


def play(variant: Variant, task: Trials, parameters: Array, random: np.random.Generator) -> Trials:
    """The task with the model's responses, for valid parameters (P,). Missed trials stay so."""
    chance = trajectories(variant, task, parameters)["p_response_1"]
    responses = random.random(len(task)) < chance
    return replace(task, response=np.where(np.isnan(task.response + chance), np.nan, responses))
