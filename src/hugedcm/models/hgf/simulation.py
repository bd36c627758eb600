"""Simulated tasks, and simulated people who play them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Subject
from hugedcm.core.errors import InputError
from hugedcm.core.parameters import by_parameter
from hugedcm.models.hgf.likelihood import ChoiceLikelihood
from hugedcm.models.hgf.priors import prior_moments, within_variances
from hugedcm.models.hgf.sections import ADVICE_CUES, ADVICE_SCHEDULE, HgfSimulation
from hugedcm.models.hgf.trajectories import trajectories
from hugedcm.models.hgf.trials import Trials
from hugedcm.models.hgf.variants import Variant

MOST_REDRAWS = 200


def draw_task(
    random: np.random.Generator,
    schedule: Sequence[tuple[int, float]] = ADVICE_SCHEDULE,
    cues: Sequence[float] = ADVICE_CUES,
) -> Trials:
    """Random inputs and cues. Every response is 1, until somebody plays the task."""
    lengths, probabilities = zip(*schedule, strict=True)
    chance = np.repeat(probabilities, lengths)
    inputs = (random.random(len(chance)) < chance).astype(float)
    return Trials.of(inputs, np.ones(len(chance)), random.choice(cues, len(chance)))


def draw_parameters(
    likelihood: ChoiceLikelihood, person: int, mean: Array, sd: Array, random: np.random.Generator
) -> Array:
    """Gaussian parameters (P,), drawn again until the person's trajectory is valid."""
    for _ in range(MOST_REDRAWS):
        drawn = random.normal(mean, sd)
        if np.isfinite(likelihood.squared_error(np.array([person]), drawn[None])).all():
            return drawn
    raise InputError(
        f"simulation: all of {MOST_REDRAWS} draws about {np.round(mean, 2).tolist()} give an "
        "invalid trajectory; lower the group's omega"
    )


def play(variant: Variant, task: Trials, parameters: Array, random: np.random.Generator) -> Trials:
    """The task with the model's responses, for valid parameters (P,). Missed trials stay so."""
    chance = trajectories(variant, task, parameters)["p_response_1"]
    responses = random.random(len(task)) < chance
    return replace(task, response=np.where(np.isnan(task.response + chance), np.nan, responses))


def simulate_people(variant: Variant, section: HgfSimulation) -> tuple[tuple[Subject, ...], Array]:
    """The subjects, each with a task of their own, and their true parameters (N, P)."""
    names, random = variant.parameters, np.random.default_rng(section.seed)
    centres = section.centres(names, prior_moments(variant, "default")[0])
    sd = by_parameter(names, np.sqrt(within_variances(variant)), section.sd)
    tasks = [draw_task(random, section.schedule, section.cues) for _ in centres]
    likelihood = ChoiceLikelihood(variant, tasks)
    truth = [draw_parameters(likelihood, n, one, sd, random) for n, one in enumerate(centres)]
    subjects = (
        Subject(name, (play(variant, task, own, random),), str(traits["group"]), traits)
        for (name, traits), task, own in zip(section.people().items(), tasks, truth, strict=True)
    )
    return tuple(subjects), np.array(truth)
