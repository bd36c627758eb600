"""A whole study file."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from hugedcm.core import limits
from hugedcm.core.covariates import People, code
from hugedcm.core.parameters import kind_of
from hugedcm.core.wording import suggestion
from hugedcm.io.section import Section, Text
from hugedcm.models.fmri.keys.data import SOURCES, FmriData
from hugedcm.models.fmri.keys.network import NetworkDescription
from hugedcm.models.fmri.keys.simulation import FmriSimulation
from hugedcm.models.fmri.network import Network
from hugedcm.models.posteriors.keys import key_problems, size_problems
from hugedcm.study.checks import Checks
from hugedcm.study.group import Group
from hugedcm.study.inversion import Inversion, Priors
from hugedcm.study.mcmc import Mcmc
from hugedcm.study.subjects import SingleSubject

# All that the cohort depends on.
COHORT_KEYS = ("name", "note", "subject_model", "preset", "data", "simulation", "model")
# What each preset takes for these keys of `data`.
_DATA_DEFAULTS = {
    "default": {"rescale": "auto", "detrend": "linear", "noise": "ar1"},
    "paper": {"rescale": "none", "detrend": "none", "noise": "white"},
    "toolbox": {"rescale": "spm", "detrend": "mean", "noise": "white"},
}


class Study(Section):
    """One cohort, one network, and what to do with them."""

    name: Annotated[Text, Field(max_length=60)]
    """Names the folder of results. By default the study file's name."""
    note: Text | None = None
    """A few words that every figure and table carries. Simulated studies say so by default."""
    subject_model: Literal["fmri", "posteriors"] = "fmri"
    """`fmri` fits our DCM to time series. `posteriors` clusters
    [estimates that SPM made](estimates.md) with any kind of DCM, and takes fewer keys."""
    preset: Literal["default", "paper", "toolbox"] = "default"
    """`paper` takes the equations, timing and priors of Yao et al. (2018). `toolbox` takes SPM's
    integration, echo time, timing, scaling, single-subject priors and noise."""
    data: FmriData
    simulation: FmriSimulation | None = None
    model: NetworkDescription = NetworkDescription()
    priors: Priors = Priors()
    inversion: Inversion = Inversion()
    single_subject: SingleSubject = SingleSubject()
    mcmc: Mcmc | None = None
    checks: Checks = Checks()
    group: Group | None = None

    _file: Path = PrivateAttr(default=Path("study.yaml"))

    @property
    def file(self) -> Path:
        return self._file

    @property
    def is_fmri(self) -> bool:
        return self.subject_model == "fmri"

    @property
    def remark(self) -> str | None:
        """The note, which always admits to simulated data."""
        if self.simulation is None or "simulated" in (self.note or "").lower():
            return self.note
        return f"{self.note} (simulated)" if self.note else "simulated"

    @property
    def rescaling(self) -> str:
        return self.data.rescale or _DATA_DEFAULTS[self.preset]["rescale"]

    @property
    def scheme(self) -> str:
        is_papers = self.preset == "paper" or self.inversion.start in ("kmeans", "random")
        return self.inversion.scheme or ("ascent" if is_papers else "collapsed")

    @property
    def is_clustered(self) -> bool:
        return self.inversion.scheme != "single_subject"

    @property
    def detrending(self) -> str:
        return self.data.detrend or _DATA_DEFAULTS[self.preset]["detrend"]

    @property
    def noise(self) -> str:
        return self.data.noise or _DATA_DEFAULTS[self.preset]["noise"]

    @property
    def whitens(self) -> bool:
        return self.noise == "ar1"

    def given(self, *keys: str) -> dict[str, Any]:
        """The content that differs from the defaults, of all sections or of these."""
        return self.model_dump(mode="json", exclude_defaults=True, include=set(keys) or None)

    def recipe(self) -> dict[str, Any]:
        """All that an inversion depends on, beside the cohort, K and the restart's number."""
        inversion = self.inversion
        start, starts = ("kmeans", 1) if inversion.scheme == "published" else ("search", 3)
        keys = {"scheme", "start", "seed", "shared_starts", "tolerance", "max_iterations"}
        chosen = inversion.model_dump(include=keys, exclude_none=True)
        hierarchy = {
            "unclustered": inversion.unclustered,
            "covariates": inversion.covariates,
            "shared_effects": inversion.covariate_effects == "shared",
        }
        return {
            "preset": self.preset,
            "priors": self.priors.model_dump(exclude_none=True) | hierarchy,
            "settings": {"start": start, "shared_starts": starts, "scheme": self.scheme} | chosen,
        }

    def at(self, file: Path) -> Self:
        """The study as if read from this file."""
        copy = self.model_copy()
        copy._file = file
        return copy

    @model_validator(mode="before")
    @classmethod
    def _refuse_idle_keys(cls, given: Any) -> Any:
        """Before the sections are read, whose own advice would be about time series."""
        is_estimated = isinstance(given, dict) and given.get("subject_model") == "posteriors"
        if is_estimated and (problems := list(key_problems(given, list(cls.model_fields)))):
            raise ValueError("\n".join(problems))
        return given

    @model_validator(mode="before")
    @classmethod
    def _take_spm_priors(cls, given: Any) -> Any:
        """Jobs get the `single_subject` section alone, so the preset's choice is written in it."""
        if not isinstance(given, dict) or given.get("preset") != "toolbox":
            return given
        if given.get("subject_model") == "posteriors":
            return given
        own = {} if given.get("single_subject") is None else given["single_subject"]
        if isinstance(own, dict) and own.get("priors") is None:
            return given | {"single_subject": own | {"priors": "spm"}}
        return given

    @model_validator(mode="after")
    def _check_across_sections(self) -> Self:
        problems = list(self._source_problems())
        if self.mcmc and (self.inversion.covariates or not self.is_clustered):
            problems.append("mcmc: the sampler has no covariates, and no single_subject scheme")
        if self.model.regions:
            problems += self.network_problems(self.model.network())
        if problems:
            raise ValueError("\n".join(problems))
        return self

    def _source_problems(self) -> Iterator[str]:
        data, simulation = self.data, self.simulation
        if (data.source is None) == (simulation is None):
            yield f"give either 'simulation' or, under 'data', one of {', '.join(SOURCES)}"
        if not self.model.regions and data.source not in ("dcm", "gcm"):
            yield "model: 'regions' must list the regions"
        if data.source in ("timeseries", None) and not (data.tr or data.tr_column):
            yield "data: 'tr' must give the repetition time in seconds"
        if simulation is not None:
            subjects = sum(group.subjects for group in simulation.groups)
            values = subjects * simulation.runs * simulation.scans * len(self.model.regions)
            if subjects > limits.MOST_SUBJECTS or values > limits.MOST_SIMULATED_VALUES:
                yield (
                    f"simulation: {subjects} subjects with {values:.2g} values in all; the limits "
                    f"are {limits.MOST_SUBJECTS} and {limits.MOST_SIMULATED_VALUES:.0e}"
                )
            if unused := data.model_fields_set & {
                "participants",
                "confounds",
                "exclude",
                "rescale",
            }:
                yield f"data: '{min(unused)}' is not used in a simulation"

    def cohort_problems(self, people: People) -> Iterator[str]:
        """Where the study asks for more than its participants offer."""
        inversion, count = self.inversion, len(people)
        if (
            self.is_clustered
            and inversion.clusters[-1] > count
            and "clusters" in inversion.model_fields_set
        ):
            yield f"inversion.clusters: K = {inversion.clusters[-1]} exceeds the {count} subjects"
        try:
            code(people, inversion.covariates)
        except ValueError as cause:
            yield f"inversion.covariates: {cause}"
        yield from self.checks.cohort_problems(people)
        if self.group:
            yield from self.group.cohort_problems(people)

    def network_problems(self, network: Network) -> Iterator[str]:
        """Where the study names something that the network lacks, or leaves something out."""
        data, simulation = self.data, self.simulation
        couplings = [*network.coupling_names, *"ABCD"]
        haemodynamics = [*network.names[len(network.couplings) :], "transit", "decay"]
        named: dict[str, tuple[Any, Iterable[str]]] = {
            "data.inputs": (data.inputs, network.inputs),
            "data.region_columns": (data.region_columns, network.regions),
            "data.slice_time": (data.slice_time, network.regions),
            "inversion.unclustered": (self.inversion.unclustered, couplings),
            "priors.cluster_mean": (self.priors.cluster_mean, couplings),
            "priors.cluster_variance": (self.priors.cluster_variance, couplings),
            "priors.effect_variance": (self.priors.effect_variance, couplings),
            "priors.haemodynamic_mean": (self.priors.haemodynamic_mean, haemodynamics),
            "priors.haemodynamic_variance": (self.priors.haemodynamic_variance, haemodynamics),
        }
        for key in "mean", "variance":
            named[f"single_subject.{key}"] = (
                getattr(self.single_subject, key),
                couplings + haemodynamics,
            )
        if simulation is not None:
            named["simulation.inputs"] = simulation.inputs, network.inputs
            named["simulation.connectivity_sd"] = simulation.connectivity_sd, couplings
            for number, group in enumerate(simulation.groups, start=1):
                named[f"simulation.groups[{number}]"] = group.parameters, couplings + haemodynamics
            for name, covariate in simulation.covariates.items():
                named[f"simulation.covariates.{name}"] = covariate.effects, couplings
        for key, (names, known) in named.items():
            for name in names if isinstance(names, Mapping | list) else ():
                if name not in known:
                    yield f"{key}: the model has no '{name}'; {suggestion(name, known)}"

        for key in "rois", "vois", "slice_time":
            if (by_region := getattr(data, key)) and isinstance(by_region, Mapping):
                missing = (region for region in network.regions if region not in by_region)
                yield from (f"data.{key}: region '{region}' is missing" for region in missing)

        gated = [one.kind == "D" for one in network.couplings]
        gated += [bool(other.gating) for other in self.checks.networks.values()]
        if self.preset == "toolbox" and any(gated):
            yield (
                "preset: 'toolbox' has SPM's integrator for bilinear DCMs, and not the one for "
                "gated connections (D); use the default preset for this network"
            )
        yield from self.checks.network_problems(self, network)
        if self.group:
            yield from self.group.network_problems(self, network)

        left_out = set(self.inversion.unclustered)
        size = sum(not {name, kind_of(name)} & left_out for name in network.coupling_names)
        if size == 0:
            yield "inversion.unclustered: no parameter is left to cluster"
        yield from size_problems(self.priors, size)
