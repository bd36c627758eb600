"""The part of a study file for fits of each subject alone."""

from typing import Annotated, Literal

from pydantic import Field

from hugedcm.io.section import Positive, Section, Seed, Text


class SingleSubject(Section):
    """Fits of each subject alone: for `inversion.scheme: single_subject`, for `group`, and for the
    two-step baseline.
    """

    priors: Literal["default", "toolbox", "spm"] | None = None
    """`toolbox`, or `spm`, takes those of the model's reference software; by default under
    `preset: toolbox` only. For fMRI that adds SPM's tight prior on the noise, which expects
    `data.rescale: spm`."""
    mean: float | dict[Text, float] | None = None
    """Other prior means, for all parameters or by kind or name."""
    variance: Positive | dict[Text, Positive] | None = None
    """Other prior variances, likewise."""
    noise_mean: float | None = None
    """Another prior mean of the noise's log precision."""
    noise_variance: Positive | None = None
    """Another prior variance of it."""
    optimiser: Literal["laplace", "gpo"] = "laplace"
    """Gauss-Newton from the prior mean, or a Gaussian-process search around it for other modes."""
    extra_starts: Annotated[int, Field(ge=0, le=1000)] | None = None
    """Further Gauss-Newton searches from random starts. By default 0, and 15 for the HGF."""
    seed: Seed = 0
    """For those starts, and for the Gaussian-process search."""

    @property
    def preset(self) -> str:
        return "toolbox" if self.priors in ("toolbox", "spm") else "default"
