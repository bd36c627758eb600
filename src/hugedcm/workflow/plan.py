"""Everything that the rules need to know before a job runs: files, settings and targets.

A rule's params hold just the settings that its result depends on, and no rule has the study file
as an input. So an edit reruns only what it changes. The user's files are inputs only through
`Plan.manifest`.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from hugedcm.core.notices import noticing
from hugedcm.models.fmri.reading.locating import located
from hugedcm.models.fmri.reading.sources import RunSource
from hugedcm.models.fmri.study import FmriStudy
from hugedcm.study.document import COHORT_KEYS, Study, study_class
from hugedcm.workflow import known_groups as grouping
from hugedcm.workflow.config import read_config, read_studies
from hugedcm.workflow.job import as_param
from hugedcm.workflow.manifests import Manifests

_EXTRACTION_KEYS = {"summary", "high_pass", "confound_choice", "confounds", "bids", "rois", "bold"}


class Plan:
    """Methods take the name of a study's folder, which is the rules' `study` wildcard."""

    def __init__(self, config: Mapping[str, Any], source: Path, is_planning: bool = True) -> None:
        """`is_planning` is off in the Snakemake that a cluster starts for one job."""
        self.config = read_config(config, source)
        self.output = Path(self.config.output)
        self.studies = read_studies(self.config)
        self.cohort_files = cache(self._input_files)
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
        study = self.studies[name]
        return isinstance(study, FmriStudy) and study.is_rendered

    def recorded(self, name: str) -> Any:
        """The study, or for a rendered one the study that reads its images."""
        study = self.studies[name]
        return study.recorded(self.output / name) if isinstance(study, FmriStudy) else study

    def _imaged(self, name: str) -> Any:
        """The study by which runs are found and extracted. Another model may lend fMRI's."""
        study = self.recorded(name)
        return study.as_fmri() if hasattr(study, "as_fmri") else study

    def kernels(self, name: str) -> str:
        """The marker that the kernels of the study's model are compiled."""
        return self.file(f".kernels_{self.studies[name].kind}")

    def per_model(self) -> Iterator[tuple[str, type[Study], str]]:
        """For rules whose outputs depend on the subject model: for each model, the suffix of its
        rule's name, its class of study, and a wildcard constraint.
        """
        for kind in dict.fromkeys(["fmri", *(one.kind for one in self.studies.values())]):
            own = study_class(kind)
            yield f"_{kind}" * (kind != "fmri"), own, self.names(own.__instancecheck__)

    def _input_files(self, name: str) -> list[Path]:
        with noticing():  # The job that loads the cohort repeats any warnings, and keeps them.
            return self.studies[name].input_files()

    def true_groups(self, name: str) -> str:
        return as_param(self.studies[name].true_groups())

    def fits_to_cluster(self, name: str) -> list[str]:
        """The single-subject fits, if the clustering starts from them."""
        own = self.studies[name].model_type
        is_needed = own.is_two_stage and not (own.is_in_blocks or hasattr(own, "first_stage"))
        return [self.file(name, "single_subject", "posterior.npz")] * is_needed

    def manifest(self, name: str, purpose: str, files: Callable[[], Iterable[Path]]) -> list[str]:
        """The input that stands for some of the user's files. `job.paths` gives them back."""
        return self._manifests(name).of(purpose, files)

    def input_files(self, name: str) -> list[str]:
        """The manifest of the files that the study's cohort is made from."""
        return self.manifest(name, "cohort", lambda: self.cohort_files(name))

    def template_files(self, name: str, keys: tuple[str, ...]) -> list[str]:
        """The manifest of the GCM of a study's model space, and the DCMs it names.

        `keys` are those of the `group` section that the job depends on.
        """
        gcms = grouping.templates(name, self, keys)
        if not gcms:
            return []
        from hugedcm.models.fmri.spm.templates import template_files

        return self.manifest(name, "templates", lambda: template_files(Path(*gcms)))

    def part(self, study: Study, *keys: str) -> str:
        """Those sections of a study, or all of it, for `hugedcm.analysis.cohorts.study_from`."""
        return as_param({"file": study.file, "study": study.given(*keys)})

    def cohort_settings(self, name: str, recorded: bool = False) -> str:
        return self.part(self.recorded(name) if recorded else self.studies[name], *COHORT_KEYS)

    def _runs_by_stem(self, name: str) -> dict[str, tuple[RunSource, float | None]]:
        """Those that are images."""
        study = self._imaged(name)
        if not isinstance(study, FmriStudy) or study.data.source not in ("bold", "bids"):
            return {}
        with noticing():
            subjects = located(study).subjects
        return {run.stem: (run, one.tr) for one in subjects for run in one.runs}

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
        study, (run, tr) = self._imaged(name), self._runs(name)[stem]
        source = TypeAdapter(RunSource).dump_python(
            run, mode="json", exclude={"events", "input_files"}
        )
        data = {
            key: one for key, one in study.given("data")["data"].items() if key in _EXTRACTION_KEYS
        }
        tr = (tr or study.data.tr) if study.data.high_pass else None
        own, settings = self.studies[name], {"source": source, "data": data, "tr": tr}
        optional = {"optional": True} if hasattr(own, "as_fmri") else {}
        return as_param(settings | {"note": own.remark} | optional)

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

    def targets(self, *stages: str) -> list[str]:
        return [
            self.file(name, file)
            for name, study in self.studies.items()
            for stage in stages
            for file in stage_files(study, stage)
        ]


def stage_files(study: Study, stage: str) -> list[str]:
    """What the target `cohorts`, `tables` or `figures` asks for, within the study's folder."""
    counts, fitted = study.inversion.clusters, [*filter(None, [study.fit_figure])]
    if stage == "cohorts":
        files = ["cohort.npz"]
    elif not study.is_clustered:
        alone = ["subjects.tsv"] if stage == "tables" else [f"{stem}.png" for stem in fitted]
        files = [f"single_subject/{file}" for file in alone]
    elif stage == "tables":
        tables = ["differences", *["covariates"] * bool(study.inversion.covariates)]
        files = ["model_selection.tsv", "verdict.tsv", "outliers.tsv"]
        files += [f"K{k}/{table}.tsv" for k in counts for table in tables]
    else:
        drawn = [
            f"K{k}_{kind}"
            for k in counts
            for kind in ("assignments", "clusters", "weights", *fitted)
        ]
        files = [f"figures/{stem}.png" for stem in ["evidence", "separation", *drawn]]
    return [*files, *study.own_targets(stage), *["study.resolved.yaml"] * (stage == "tables")]
