"""A DCM, and the design of a run that it is integrated over."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Trait
from hugedcm.models.fmri.kernels.fields import FIELDS
from hugedcm.models.fmri.network import Network
from hugedcm.models.fmri.nuisance import whiten


@dataclass(frozen=True)
class FmriModel:
    """A network with the conventions of its equations."""

    network: Network
    steps_per_scan: int = 16
    log_self: bool = True  # Self-connections are -exp(A + uB + xD) / 2, and not A + uB + xD.
    rho: float = 0.4
    field_strength: float = 1.5
    bilinear: bool = False  # SPM's approximation of the equations, in place of Euler steps.
    # How the data and inputs were prepared, as JSON values. Files of format 1 do not say.
    settings: Mapping[str, Any] = field(default_factory=dict, compare=False)

    @property
    def resting_parameters(self) -> Array:
        """Unconnected regions whose activity decays at 0.5 Hz, with the usual haemodynamics."""
        parameters = np.zeros(len(self.network.names))
        if not self.log_self:
            own = [one.kind == "A" and one.is_self_connection for one in self.network.couplings]
            parameters[np.flatnonzero(own)] = -0.5
        parameters[-1] = np.log(FIELDS[self.field_strength].signal_ratio)
        return parameters


@dataclass(frozen=True)
class RunDesign:
    """All about one run but its data. The states start from rest."""

    inputs: Array  # (steps, inputs); may begin whole scans before the first recorded one
    scans: int
    tr: float
    te: float
    slice_times: Array  # (regions,): seconds from the start of a scan to its reading

    def is_centred(self, steps_per_scan: int) -> bool:
        """Whether every input has a mean of zero over the recorded scans."""
        inputs = self.inputs[-self.scans * steps_per_scan :]
        return bool((np.abs(inputs.mean(axis=0)) <= 1e-6 * np.abs(inputs).max(axis=0)).all())


@dataclass(frozen=True)
class Run:
    design: RunDesign
    bold: Array  # (scans, regions)
    nuisance: Array  # (scans, rank): an orthonormal basis of what is projected out
    name: str = ""
    scale: Array | float = 1.0  # What each region's data were multiplied by.
    autocorrelation: Array | None = None  # (regions,): of AR(1) noise, which is whitened away
    offset: Array | float = 0.0  # What was subtracted from each region's data before the scaling.
    circumstances: Mapping[str, Trait] = field(default_factory=dict)  # How it was got and read.

    def adjust(self, series: Array) -> Array:
        """Project the nuisance out of series of shape (..., scans, columns)."""
        if not self.nuisance.size:
            return series
        return series - self.nuisance @ (self.nuisance.T @ series)

    @cached_property
    def adjusted_bold(self) -> Array:
        return self.adjust(self.bold)

    @property
    def whitened_nuisance(self) -> Array:
        """Orthonormal bases, (regions or 1, scans, rank)."""
        if self.autocorrelation is None or not self.nuisance.size:
            return self.nuisance[None]
        return np.linalg.qr(whiten(self.nuisance, self.autocorrelation)).Q

    @property
    def degrees_of_freedom(self) -> int:
        return self.design.scans - self.nuisance.shape[1]


@dataclass(frozen=True)
class Subject:
    id: str
    runs: tuple[Run, ...]
    label: str | None = None
    traits: Mapping[str, Trait] = field(default_factory=dict)

    @property
    def degrees_of_freedom(self) -> int:
        return sum(run.degrees_of_freedom for run in self.runs)

    @property
    def sum_of_squares(self) -> Array:
        """Of each region's data, once the nuisance is projected out."""
        return np.sum([np.square(run.adjusted_bold).sum(axis=0) for run in self.runs], axis=0)


@dataclass(frozen=True)
class Cohort:
    model: FmriModel
    subjects: tuple[Subject, ...]
    true_parameters: Array | None = None  # (subjects, parameters), if the cohort is simulated
    warnings: tuple[str, ...] = ()  # What was noticed while it was built.

    @property
    def ids(self) -> tuple[str, ...]:
        return tuple(subject.id for subject in self.subjects)

    @property
    def traits(self) -> dict[str, Mapping[str, Trait]]:
        return {subject.id: subject.traits for subject in self.subjects}
