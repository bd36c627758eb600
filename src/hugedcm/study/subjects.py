"""The part of a study file for fits of each subject alone."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field

from hugedcm.core.parameters import kind_of
from hugedcm.io.section import Positive, Section, Seed, Text


def with_one_decay(names: Sequence[str]) -> dict[str, int]:
    """The distinct parameters of these fits, whose regions share one `decay`, and their places."""
    places: dict[str, int] = {}
    for place, name in enumerate(names):
        places.setdefault("decay" if kind_of(name) == "decay" else name, place)
    return places


class SingleSubject(Section):
    """Fits of each subject alone: for `inversion.scheme: single_subject`, for `group`, and for the
    two-step baseline.
    """

    priors: Literal["default", "spm"] | None = None
    """Both have SPM's priors on the parameters. `spm` also has its tight prior on the noise, which
    expects `data.rescale: spm`. By default `default`; `spm` under `preset: toolbox`."""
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
    extra_starts: Annotated[int, Field(ge=0, le=1000)] = 0
    """Further Gauss-Newton searches from random starts."""
    seed: Seed = 0
    """For those starts, and for the Gaussian-process search."""
