"""Everything that the rules need to know before a job runs: files, settings and targets.

A rule's params hold just the settings that its result depends on, and no rule has the study file
as an input. So an edit reruns only what it changes. The user's files are inputs only through
`Plan.manifest`.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from hugedcm.analysis import estimate_files as estimates
from hugedcm.core.errors import Problems
from hugedcm.core.notices import noticing
from hugedcm.models.fmri.reading.locating import locate
from hugedcm.models.fmri.reading.sources import RunSource, Sources
from hugedcm.study.document import COHORT_KEYS, Study
from hugedcm.workflow import known_groups as grouping
from hugedcm.workflow.config import read_config, read_studies
from hugedcm.workflow.job import as_param
from hugedcm.workflow.manifests import Manifests

FIT_FIGURES = ("assignments", "clusters", "weights", "bold")
_EXTRACTION_KEYS = {"summary", "high_pass", "confound_choice", "confounds", "bids", "rois", "bold"}


class Plan:
    """Methods take the name of a study's folder, which is the rules' `study` wildcard."""

    def __init__(self, config: Mapping[str, Any], source: Path, is_planning: bool = True) -> None:
        """`is_planning` is off in the Snakemake that a cluster starts for one job."""
        self.config = read_config(config, source)
        self.output = Path(self.config.output)
        self.studies = read_studies(self.config)
        self.sources = cache(self._locate)
        self._runs = cache(self._runs_by_stem)
        self._manifests = cache(lambda name: Manifests(self.output / name / ".inputs", is_planning))

    def names(self, condition: Callable[[Study], object] = bool) -> str:
        """A wildcard constraint that fits the studies which meet the condition."""
        chosen = [re.escape(name) for name, study in self.studies.items() if condition(study)]
        return "|".join(chosen) or "(?!)"

    def file(self, name: str, *parts: str) -> str:
        return str(self.output.joinpath(name, *parts))

    def cohort(self, name: str) -> str:
        return self.file(name, "cohort.npz")

    def note(self, name: str) -> str:
        return as_param(self.studies[name].remark)

    def is_rendered(self, name: str) -> bool:
        simulation = self.studies[name].simulation
        return bool(simulation and simulation.images)

    def recorded(self, name: str) -> Study:
        """The study, or for a rendered one the study that reads its images."""
        if not self.is_rendered(name):
            return self.studies[name]
        from hugedcm.models.fmri.reading.rendering import rendered_study

        return rendered_study(self.studies[name], self.output / name / "bids")

    def _locate(self, name: str) -> Sources:
        problems = Problems()
        with noticing():  # The job that loads the cohort repeats any warnings, and keeps them.
            sources = locate(self.recorded(name), problems)
        problems.raise_any()
        return sources

    def manifest(self, name: str, purpose: str, files: Callable[[], Iterable[Path]]) -> list[str]:
        """The input that stands for some of the user's files. `job.paths` gives them back."""
        return self._manifests(name).of(purpose, files)

    def input_files(self, name: str) -> list[str]:
        """The manifest of the files that the study's cohort is made from."""
        return self.manifest(name, "cohort", lambda: self._cohort_files(name))

    def _cohort_files(self, name: str) -> list[Path]:
        study = self.studies[name]
        if not study.is_fmri:
            from hugedcm.models.posteriors.reading import posterior_files

            with noticing():  # The job that reads them repeats any warnings, and keeps them.
                return list(posterior_files(study.data, study.file))
        if study.simulation is None:
            return self.sources(name).files
        from hugedcm.models.fmri.reading.simulated import event_source

        return [path for path in event_source(study).files if path != study.file]

    def template_files(self, name: str, keys: tuple[str, ...]) -> list[str]:
        """The manifest of the GCM of a study's model space, and the DCMs it names.

        `keys` are those of the `group` section that the job depends on.
        """
        gcms = grouping.templates(name, self, keys)
        return self.manifest(name, "templates", lambda: _with_dcms(Path(*gcms))) if gcms else []

    def part(self, study: Study, *keys: str) -> str:
        """Those sections of a study, or all of it, for `hugedcm.analysis.cohorts.study_from`."""
        return as_param({"file": study.file, "study": study.given(*keys)})

    def cohort_settings(self, name: str, recorded: bool = False) -> str:
        return self.part(self.recorded(name) if recorded else self.studies[name], *COHORT_KEYS)

    def _runs_by_stem(self, name: str) -> dict[str, tuple[RunSource, float | None]]:
        subjects = self.sources(name).subjects
        return {run.stem: (run, one.tr) for one in subjects for run in one.runs if run.rois}

    def image_stems(self, name: str) -> list[str]:
        return list(self._runs(name))

    def extraction_inputs(self, name: str, stem: str) -> list[str]:
        if self.is_rendered(name):
            return []
        self.input_files(name)  # All checksums in one pass, which shows its progress.
        run = self._runs(name)[stem][0]
        files = [*filter(None, [run.signal, *run.images, run.confounds])]
        return self.manifest(name, f"runs/{stem}", lambda: files)

    def extraction_settings(self, name: str, stem: str) -> str:
        study, (run, tr) = self.recorded(name), self._runs(name)[stem]
        source = TypeAdapter(RunSource).dump_python(
            run, mode="json", exclude={"events", "input_files"}
        )
        data = {
            key: one for key, one in study.given("data")["data"].items() if key in _EXTRACTION_KEYS
        }
        tr = (tr or study.data.tr) if study.data.high_pass else None
        return as_param({"source": source, "data": data, "tr": tr, "note": study.remark})

    def recipe(self, name: str) -> str:
        return as_param(self.studies[name].recipe())

    def verdict_settings(self, name: str) -> str:
        return as_param(self.studies[name].inversion.model_dump(include={"seed", "null_draws"}))

    def section(self, name: str, key: str) -> str:
        """One section of the study, as JSON."""
        return as_param(self.studies[name].given(key).get(key, {}))

    def chain_settings(self, name: str) -> str:
        mcmc = self.studies[name].mcmc
        return as_param(mcmc and mcmc.model_dump(include={"warmup", "sweeps", "seed"}))

    def chains(self, name: str, clusters: str) -> list[str]:
        mcmc = self.studies[name].mcmc
        numbers = range(1, mcmc.chains + 1) if mcmc else ()
        return [self.file(name, "mcmc", f"K{clusters}", f"chain_{n}.npz") for n in numbers]

    def of_each_study(self, files: Callable[[Study], list[str]]) -> list[str]:
        """The files that the function names within each study's folder."""
        return [self.file(name, file) for name, one in self.studies.items() for file in files(one)]

    def shared_fit(self, name: str) -> list[str]:
        afresh = self.studies[name].inversion.start == "random"
        return [] if afresh else [self.file(name, "inversion", "shared.npz")]

    def batches(self, name: str, *clusters: int) -> list[str]:
        """The files of restarts for these K, or for all."""
        inversion = self.studies[name].inversion
        firsts = range(1, inversion.restarts + 1, inversion.batch_size)
        spans = [f"{n}-{min(n + inversion.batch_size - 1, inversion.restarts)}" for n in firsts]
        return [
            self.file(name, "inversion", f"K{count}_restarts_{span}.npz")
            for count in clusters or inversion.clusters
            for span in spans
        ]

    def for_each_k(self, name: str, pattern: str) -> list[str]:
        return [self.file(name, pattern.format(k=k)) for k in self.studies[name].inversion.clusters]

    def true_groups(self, name: str) -> str:
        simulation = self.studies[name].simulation
        if simulation is None:
            return as_param({})
        means = [group.parameters for group in simulation.groups]
        return as_param(dict(zip(simulation.labels, means, strict=True)))

    def targets(self, *stages: str) -> list[str]:
        return [
            file for name in self.studies for stage in stages for file in self._stage(name, stage)
        ]

    def _stage(self, name: str, stage: str) -> list[str]:
        study = self.studies[name]
        if not study.is_fmri:
            return [self.file(name, file) for file in estimates.of_stage(study, stage)]
        if stage == "cohorts":
            has_images = self.recorded(name).data.rois
            return [self.cohort(name), *[self.file(name, "voxels.tsv")] * bool(has_images)]
        exported = (
            ["GCM.mat"] if study.preset != "paper" else []
        )  # SPM's self-connections are logs.
        if not study.is_clustered:
            alone = ["subjects.tsv", *exported] if stage == "tables" else ["bold.png"]
            files = [f"single_subject/{file}" for file in alone]
        elif stage == "tables":
            files = ["model_selection.tsv", "verdict.tsv", "outliers.tsv", *exported]
            tables = ["differences", *["covariates"] * bool(study.inversion.covariates)]
            files += [f"K{k}/{table}.tsv" for k in study.inversion.clusters for table in tables]
        else:
            drawn = [f"K{k}_{kind}" for k in study.inversion.clusters for kind in FIT_FIGURES]
            files = [f"figures/{stem}.png" for stem in ["evidence", "separation", *drawn]]
        return [
            self.file(name, file) for file in files + ["study.resolved.yaml"] * (stage == "tables")
        ]


def _with_dcms(gcm: Path) -> list[Path]:
    """A GCM of templates, and the files of its first row if it holds names."""
    from hugedcm.io.matlab.variables import Cells, load_variable
    from hugedcm.models.fmri.spm.gcm import read_gcm

    cells = load_variable(gcm, "GCM", ["name"])
    if not isinstance(cells, Cells) or all(isinstance(cell, dict) for cell in cells):
        return [gcm]
    with noticing():
        sources = [Path(read_gcm(gcm, column)[0].source) for column in range(cells.shape[-1])]
    return [gcm, *filter(Path.is_file, sources)]
