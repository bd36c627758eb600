"""Each trial's beliefs, uncertainties and prediction errors, and how well they explain choices."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, log_expit

from hugedcm.core.arrays import Array
from hugedcm.models.hgf.kernels import layout
from hugedcm.models.hgf.likelihood import ChoiceLikelihood
from hugedcm.models.hgf.trials import Trials
from hugedcm.models.hgf.variants import Variant


def trajectories(variant: Variant, trials: Trials, parameters: Array) -> dict[str, Array]:
    """One person's quantities by name, each of shape (trials,), for valid parameters (P,).

    `hat` marks a prediction, made before the trial's input. Without an input the beliefs stay as
    they are, and there is no prediction error: it is NaN. `epsilon` is a prediction error times the
    ratio of precisions, as in TAPAS.
    """
    record = ChoiceLikelihood(variant, [trials]).record(0, parameters)
    initial = variant.constants(parameters[None])[0][0, : layout.STATES]
    after = record[:, : layout.STATES]
    before = np.where(trials.resets[:, None], initial, np.roll(after, 1, axis=0))
    mu2_hat, mu3_hat = before[:, layout.MU2], before[:, layout.MU3]
    mu2, sigma2, mu3, sigma3 = after.T
    log_odds, sign = record[:, layout.LOG_ODDS], 2 * trials.input - 1
    delta1 = sign * expit(-sign * mu2_hat)
    has_input = np.where(np.isnan(trials.input), np.nan, 1.0)
    sigma2_hat, delta2 = (
        record[:, layout.PREDICTED_SIGMA2],
        record[:, layout.VOLATILITY_ERROR] * has_input,
    )
    has_cue = np.where(np.isnan(trials.cue) & variant.uses_cue, np.nan, 1.0)
    with np.errstate(invalid="ignore"):
        return {
            "mu1_hat": expit(mu2_hat),
            "sigma1_hat": expit(mu2_hat) * expit(-mu2_hat),
            "mu2_hat": mu2_hat,
            "sigma2_hat": sigma2_hat,
            "mu3_hat": mu3_hat,
            "sigma3_hat": record[:, layout.PREDICTED_SIGMA3],
            "mu2": mu2,
            "sigma2": sigma2,
            "mu3": mu3,
            "sigma3": sigma3,
            "delta1": delta1,
            "delta2": delta2,
            "epsilon2": sigma2 * delta1,
            "epsilon3": sigma3 / sigma2_hat * delta2,
            # (s(mu2) - s(mu2_hat)) / delta1, in a form that holds where delta1 rounds to 0.
            "learning_rate": -np.expm1(log_expit(-sign * mu2) - log_expit(-sign * mu2_hat)),
            "surprise": -log_expit(sign * mu2_hat),
            "p_response_1": expit(log_odds) * has_cue,
            "log_likelihood": log_expit((2 * trials.response - 1) * log_odds) * has_input,
        }


def trial_table(
    variant: Variant, runs: Sequence[Trials], parameters: Array
) -> dict[str, np.ndarray]:
    """A person's trajectories, after columns that say which trial each row is."""
    trials = Trials.joined(runs)
    return {
        "run": np.repeat([run.name or "1" for run in runs], list(map(len, runs))),
        "trial": np.concatenate([1 + np.arange(len(run)) for run in runs]),
        "line": np.where(trials.line > 0, trials.line, np.nan),
        "onset": trials.onset,
        "duration": trials.duration,
        "input": trials.input,
        "response": trials.response,
        "cue": trials.cue,
        **trajectories(variant, trials, parameters),
    }


def choice_quality(variant: Variant, trials: Trials, parameters: Array) -> dict[str, float]:
    """How well the model predicts one person's scored responses."""
    found, scored = trajectories(variant, trials, parameters), trials.scored
    residuals = (trials.response - found["p_response_1"])[scored]
    variance = trials.response[scored].var()
    return {
        "trials": int(scored.sum()),
        # Efron's R^2. Someone who always answers alike leaves nothing to explain.
        "explained_variance": float(1 - np.square(residuals).mean() / variance if variance else 0),
        "accuracy": float((1 + np.sign(0.5 - np.abs(residuals)).mean()) / 2),
        "log_likelihood": float(found["log_likelihood"][scored].sum()),
    }
