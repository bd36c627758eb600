"""A study of resting or task fMRI by regression DCM. Readers are imported where they are used."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from hugedcm.core import limits
from hugedcm.core.cohort import Cohort, People
from hugedcm.core.errors import InputError
from hugedcm.core.model import SubjectModel
from hugedcm.core.wording import suggestion
from hugedcm.io import patterns
from hugedcm.io.images.roi_keys import Roi
from hugedcm.models.fmri.keys.data import SOURCES, FmriData
from hugedcm.models.fmri.keys.network import NetworkDescription
from hugedcm.models.fmri.study import FmriStudy, summary_of_runs
from hugedcm.models.rdcm.keys import ConnectionMask, RdcmData, RdcmNetwork, RdcmSimulation
from hugedcm.models.rdcm.model import RdcmModel
from hugedcm.models.study import BaseStudy, ReportText, unknown_names

if TYPE_CHECKING:
    from hugedcm.io.images.atlases import Parcel


class RdcmStudy(BaseStudy):
    kind = "rdcm"
    fit_figure = "bold"
    diagram = "network"
    unused_keys = (
        *("data.rescale", "data.noise", "inversion.tolerance", "inversion.max_iterations"),
        *("inversion.covariate_effects", "priors.cluster_mean", "priors.cluster_variance"),
        *("priors.cluster_strength", "priors.degrees_of_freedom", "priors.effect_variance"),
        *("single_subject.noise_mean", "single_subject.noise_variance"),
        *("single_subject.optimiser", "single_subject.extra_starts", "checks.networks"),
        *("group.components", "group.first_level", "group.models", "group.templates"),
        *("group.families", "group.refit", "group.shuffles", "simulation.haemodynamic_sd"),
        *("simulation.snr", "simulation.autocorrelation", "simulation.stability"),
        "simulation.images",
    )

    preset: Literal["default", "toolbox"] = "default"
    """`toolbox` gives the estimates of TAPAS rDCM 1.5, whose intervals are far too narrow."""
    data: RdcmData
    simulation: RdcmSimulation | None = None
    model: RdcmNetwork = RdcmNetwork()

    @property
    def detrending(self) -> str:
        return self.data.detrend or ("none" if self.preset == "toolbox" else "linear")

    def source_problems(self) -> Iterator[str]:
        data, model, simulation = self.data, self.model, self.simulation
        if (data.source is None) == (simulation is None):
            yield f"give either 'simulation' or, under 'data', one of {', '.join(SOURCES)}"
        if self.preset != "toolbox" and "toolbox" in self.given("model").get("model", {}):
            yield "model.toolbox: needs 'preset: toolbox'"
        if self.preset == "toolbox" and model.band:
            yield "model.band: the toolbox has its own filter; see model.toolbox.filter"
        is_by_region = data.spm or "region" in patterns.placeholders(data.timeseries or "")
        if (simulation or is_by_region) and len(model.regions) < 2:
            yield "model: 'regions' must list at least two regions"
        if simulation is not None:
            if not data.tr:
                yield "data: 'tr' must give the repetition time in seconds"
            if unused := data.model_fields_set & {"participants", "confounds", "exclude"}:
                yield f"data: '{min(unused)}' is not used in a simulation"
            subjects = sum(group.subjects for group in simulation.groups)
            values = subjects * simulation.runs * simulation.scans * len(model.regions)
            if values > limits.MOST_SIMULATED_VALUES or simulation.scans < 20:
                most = f"{limits.MOST_SIMULATED_VALUES:.0e}"
                yield f"simulation: needs at least 20 scans, and at most {most} values in all"

    def _atlas_files(self) -> tuple[Path | None, Path | None]:
        """The image, unless each subject has its own, and the table of labels."""
        from hugedcm.io.images.atlases import table_beside

        data, base = self.data, self.file.parent
        is_shared = data.atlas and not patterns.placeholders(data.atlas)
        image = patterns.fill(data.atlas, base, {}) if data.atlas and is_shared else None
        table = patterns.fill(data.atlas_labels, base, {}) if data.atlas_labels else None
        if data.atlas and not (image or table):
            raise InputError(f"{self.file}: data: an atlas for each subject needs 'atlas_labels'")
        return image, table or (image and table_beside(image))

    def parcels(self) -> list["Parcel"]:
        """Those of the atlas, or of its table."""
        files = self._atlas_files()
        return _parcels(
            *files, tuple(one.stat().st_mtime_ns for one in files if one and one.exists())
        )

    def as_fmri(self) -> FmriStudy:
        """The study by which the readers of the DCM for fMRI find these runs and their regions."""
        data, regions = self.data, self.model.regions
        fields = {name: getattr(data, name) for name in FmriData.model_fields}
        if data.atlas:
            known = {one.name: Roi(atlas=data.atlas, label=[one.label]) for one in self.parcels()}
            fields["rois"] = known
        for name in regions if data.has_regions_in_images else ():
            if name not in fields["rois"]:
                hint = suggestion(name, fields["rois"])
                raise InputError(f"{self.file}: model.regions: the data have no '{name}'; {hint}")
        fields["ignore_dcm_variant"] = True  # Resting DCMs are spectral, and only their data count.
        network = NetworkDescription.model_construct(
            regions=regions or list(fields["rois"]), center_inputs=self.model.center_inputs
        )
        parts: Any = {"data": FmriData.model_construct(**fields), "model": network}
        study = FmriStudy.model_construct(name=self.name, simulation=self.simulation, **parts)
        mask = getattr(self.model.connections, "mask", None)
        study._lent_files = tuple(filter(None, [data.atlas_labels, data.atlas, mask]))
        return study.at(self.file)

    def input_files(self) -> list[Path]:
        from hugedcm.models.rdcm.network import mask_file
        from hugedcm.models.rdcm.series import companion

        files, mask = self.as_fmri().input_files(), self.model.connections
        others = [mask_file(mask, self.file)] if isinstance(mask, ConnectionMask) else []
        for path in files if self.data.timeseries else ():
            sidecar = path.with_name(path.name.partition(".")[0] + ".json")
            others += filter(None, [companion(path, "outliers"), companion(path, "motion")])
            others += [sidecar] * sidecar.is_file()
        if absent := [f"{path}: no such file" for path in others if not path.is_file()]:
            raise InputError(*absent)
        return list(dict.fromkeys([*files, *others, *filter(None, self._atlas_files())]))

    def load(self, extracted: Path | None = None) -> Cohort[Any]:
        from hugedcm.models.rdcm.loading import load_cohort
        from hugedcm.models.rdcm.simulation import simulate_cohort

        return simulate_cohort(self) if self.simulation else load_cohort(self, extracted)

    def inspect(self, screen: bool) -> tuple[SubjectModel, People, str]:
        from hugedcm.models.rdcm.loading import draft_cohort

        cohort = draft_cohort(self) if self.data.has_regions_in_images else self.load()
        model, runs = cohort.model, [run for one in cohort.subjects for run in one.runs]
        if group := getattr(self, "group", None):
            with suppress(ValueError):  # The section tells of those itself.
                coding, design = group.design(cohort.traits)
                tested = [n for n, one in enumerate(coding, 1) if one.trait == group.covariates[0]]
                model.refuse_confounded(cohort, design, tested, self.file)
        sizes = len(model.regions), len(model.inputs), len(model.names)
        timing = [(len(run.series), run.tr) for run in runs]
        return model, cohort.traits, summary_of_runs(self, cohort.traits, timing, sizes)

    def model_problems(self, model: SubjectModel) -> Iterator[str]:
        assert isinstance(model, RdcmModel)
        yield from unknown_names("data.inputs", self.data.inputs, model.inputs)
        yield from unknown_names("data.region_columns", self.data.region_columns, model.regions)
        if self.simulation:
            yield from self.simulation.name_problems(model.inputs, [*model.names, "A", "C"])
        priors = self.given("single_subject").get("single_subject", {}).get("priors", self.preset)
        if (priors == "default") != (self.preset == "default"):
            yield "single_subject.priors: follows the preset under 'subject_model: rdcm'; remove it"
        yield from super().model_problems(model)

    def check_cohort(self, cohort: Cohort[Any]) -> None:
        model, keys = cohort.model, self.model
        if (model.toolbox is not None) != (self.preset == "toolbox"):
            raise InputError(f"{self.file}: the cohort was loaded under another preset")
        if model.band != keys.band or tuple(keys.regions or model.regions) != model.regions:
            raise InputError(f"{self.file}: the cohort has another model.band or other regions")

    def report_text(self, cohort: Cohort[Any], folder: Path) -> ReportText:
        from hugedcm.models.rdcm.report import report_text

        return report_text(self, cohort)

    def resolved(self, cohort: Cohort[Any]) -> dict[str, Any]:
        regions = list(cohort.model.regions)
        return {"data": {"detrend": self.detrending}, "model": {"regions": regions}}

    def true_groups(self) -> dict[str, Mapping[str, float]]:
        from hugedcm.models.rdcm.simulation import simulated_design, usual_priors

        if self.simulation is None:
            return {}
        model, _ = simulated_design(self)
        return self.simulation.group_means(model.names, usual_priors(model)[0])

    def own_targets(self, stage: str) -> list[str]:
        return ["voxels.tsv"] * (stage == "cohorts" and self.data.has_regions_in_images)


@lru_cache(maxsize=4)
def _parcels(image: Path | None, table: Path | None, _versions: object) -> list["Parcel"]:
    from hugedcm.io.images.atlases import parcels_of, read_labels

    return parcels_of(image, table) if image else read_labels(table) if table else []
