"""The variants of the model: which constants each one estimates, and on what scale."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
from scipy.special import expit

from hugedcm.core.arrays import Array
from hugedcm.models.hgf.kernels.layout import CONSTANTS

STANDARD = "standard"
PAPER_VARIANTS = tuple(str(number) for number in range(1, 10))
VARIANTS = (*PAPER_VARIANTS, STANDARD)

Volatility = Literal["sets_noise", "tracked", "ignored"]
Source = Literal["both", "belief", "cue"]
# The paper's models count through these, the second most quickly.
VOLATILITIES: tuple[Volatility, ...] = ("sets_noise", "tracked", "ignored")
SOURCES: tuple[Source, ...] = ("both", "belief", "cue")

MEANINGS = {
    "logit_kappa": "how strongly volatility speeds up learning",
    "omega": "the part of the log learning step that does not depend on volatility",
    "logit_theta": "how quickly the belief about volatility changes",
    "log_theta": "how quickly the belief about volatility changes",
    "mu2_0": "the initial belief in option 1, in log odds",
    "mu3_0": "the initial belief about log volatility",
    "logit_zeta": "the weight of the learnt belief against the cue",
    "log_beta": "how consistently choices follow the belief",
}
_PAPER_PARAMETERS = (
    "logit_kappa",
    "omega",
    "logit_theta",
    "mu2_0",
    "mu3_0",
    "logit_zeta",
    "log_beta",
)


def constant_of(parameter: str) -> str:
    """`kappa` for `logit_kappa`: the constant that a parameter is a transform of."""
    return parameter.removeprefix("logit_").removeprefix("log_")


def natural(parameter: str, values: Array) -> Array:
    """The values of a parameter's constant."""
    if parameter.startswith("logit_"):
        return expit(values)
    return np.exp(values) if parameter.startswith("log_") else values


@dataclass(frozen=True)
class Variant:
    """A filter with a response model. Every constant is either a parameter's, or fixed."""

    name: str
    parameters: tuple[str, ...]  # Those of learning come before those of the response.
    fixed: Mapping[str, float] = field(hash=False)
    noise_from_volatility: bool = False

    @classmethod
    def named(cls, name: str | int) -> Self:
        """One of the nine models of Lomakina et al. (2015), or TAPAS's default, `standard`."""
        if name == STANDARD:
            fixed = {"mu2_0": 0.0, "sigma2_0": 0.1, "mu3_0": 1.0, "sigma3_0": 1.0}
            parameters = ("omega", "log_theta", "log_beta")
            return cls(STANDARD, parameters, fixed | {"kappa": 1.0, "zeta": 1.0})
        row, column = divmod(PAPER_VARIANTS.index(str(name)), len(SOURCES))
        volatility, source = VOLATILITIES[row], SOURCES[column]
        full = cls(str(name), _PAPER_PARAMETERS, {"sigma2_0": 1.0, "sigma3_0": 1.0})
        by_volatility: dict[str, dict[str, float]] = {
            "sets_noise": {"beta": 1.0},
            "ignored": {"kappa": 0.0, "theta": 0.5, "mu3_0": 1.0},
        }
        by_source = {"belief": {"zeta": 1.0}, "cue": {"zeta": 0.0}}
        chosen = full.fixing(by_volatility.get(volatility, {}) | by_source.get(source, {}))
        return replace(chosen, noise_from_volatility=volatility == "sets_noise")

    @classmethod
    def of_study(cls, name: str, fixed: Mapping[str, float]) -> Self:
        """With a study's `fixed` values, but for those that would make it another variant."""
        usual = cls.named(name)
        return usual.fixing({key: one for key, one in fixed.items() if key not in usual.defining})

    def fixing(self, constants: Mapping[str, float]) -> Self:
        """The variant with these constants held at the given values, on their natural scale."""
        free = tuple(one for one in self.parameters if constant_of(one) not in constants)
        return replace(self, parameters=free, fixed={**self.fixed, **constants})

    @property
    def defining(self) -> set[str]:
        """The constants whose values make it the variant that it is."""
        defined = {
            "kappa": not self.tracks_volatility,
            "zeta": not (self.uses_cue and self.uses_belief),
        }
        return {name for name, is_defined in defined.items() if is_defined}

    @property
    def weak(self) -> list[str]:
        """The parameters of which a few hundred trials say little; docs/hgf.md has the figures."""
        told = {"log_beta", "logit_zeta", *["omega"] * self.uses_belief}
        told |= {"mu3_0"} if self.noise_from_volatility else set()
        return [one for one in self.parameters if one not in told]

    def matters(self, parameter: str) -> bool:
        """Whether the choices depend on it. With the cue alone, nothing that is learnt does."""
        return self.uses_belief or self.noise_from_volatility or parameter == "log_beta"

    @property
    def uses_cue(self) -> bool:
        return self.fixed.get("zeta") != 1

    @property
    def uses_belief(self) -> bool:
        return self.fixed.get("zeta") != 0

    @property
    def tracks_volatility(self) -> bool:
        return self.fixed.get("kappa") != 0

    @property
    def description(self) -> str:
        """Such as `belief and cue, volatility sets the noise`."""
        sources = ["belief"] * self.uses_belief + ["cue"] * self.uses_cue
        role = "tracked" if self.tracks_volatility else "ignored"
        role = "sets the noise" if self.noise_from_volatility else role
        return f"{' and '.join(sources)}{' only' * (len(sources) == 1)}, volatility {role}"

    @cached_property
    def places(self) -> list[int]:
        """Where each parameter's constant stands among the kernel's `CONSTANTS`."""
        return [CONSTANTS.index(constant_of(one)) for one in self.parameters]

    @cached_property
    def _fixed_row(self) -> Array:
        return np.array([[self.fixed.get(one, np.nan) for one in CONSTANTS]], dtype=float)

    def constants(self, parameters: Array) -> tuple[Array, Array]:
        """For parameters (n, P): the constants (n, CONSTANTS), and their slopes (n, P)."""
        values, slopes = self._fixed_row.repeat(len(parameters), axis=0), np.ones(parameters.shape)
        for column, (name, place) in enumerate(zip(self.parameters, self.places, strict=True)):
            values[:, place] = own = natural(name, parameters[:, column])
            if name.startswith("log"):
                slopes[:, column] = own * (1 - own) if name.startswith("logit_") else own
        return values, slopes


def paper_variant(volatility: Volatility, source: Source) -> str:
    """The number of the paper's model that these words describe."""
    return PAPER_VARIANTS[VOLATILITIES.index(volatility) * len(SOURCES) + SOURCES.index(source)]
