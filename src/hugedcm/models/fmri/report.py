"""What a report says of fMRI data and of their DCM."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hugedcm.core.chapters import Chapter, Listing, Picture
from hugedcm.core.cohort import Cohort
from hugedcm.core.wording import counted, listed, span
from hugedcm.io.patterns import file_name
from hugedcm.io.text.tables import read_table
from hugedcm.models.fmri.model import FmriModel
from hugedcm.models.fmri.study import FmriStudy
from hugedcm.models.study import ReportText

REFERENCES = {
    "Stephan et al. 2007": "Stephan KE, Weiskopf N, Drysdale PM, Robinson PA, Friston KJ (2007). "
    "Comparing hemodynamic models with DCM. NeuroImage 38, 387-401.",
    "Stephan et al. 2008": "Stephan KE, Kasper L, Harrison LM, Daunizeau J, den Ouden HEM, "
    "Breakspear M, Friston KJ (2008). Nonlinear dynamic causal models for fMRI. NeuroImage 42, "
    "649-662.",
}
DIAGRAM_KEY = (
    "Circles are regions, arrows between them connections, and loops self-connections. A named "
    "arrow is an input that drives a region. A dashed line that ends in a dot changes the strength "
    "of the connection that it touches. Orange is positive, blue negative, and wider is stronger."
)


def report_text(
    study: FmriStudy, cohort: Cohort[FmriModel], folder: Path, is_simulated: bool
) -> ReportText:
    """`study` is the one that read the cohort, which for rendered images is no simulation."""
    times = [run.design.slice_times for subject in cohort.subjects for run in subject.runs]
    settings = [["Seconds into a scan at which a region is read", span(times)]]
    if choice := study.data.confound_choice:
        settings.append(
            ["data.confound_choice", json.dumps(choice.model_dump(), ensure_ascii=False)]
        )
    return ReportText(
        subtitle=f"A dynamic causal model of {listed(cohort.model.network.regions, most=12)}, "
        f"fitted to the fMRI data of {counted(len(cohort.subjects), 'subject')}.",
        methods=" ".join(
            [*_data(study, cohort, folder, is_simulated), *_model(study, cohort.model)]
        ),
        references=REFERENCES,
        settings=settings,
        chapters=[_regions(study, folder, is_simulated)],
        grouped_by="how their brain regions influence each other",
        question_of_each="How do these brain regions influence each other in each person?",
        estimates="connectivity",
        structure="network",
        units=_units(cohort.model),
        diagram_key=DIAGRAM_KEY,
        kinds_key="A is a connection, B an input's effect on one, C a driving input, and D a "
        "region's effect on a connection.",
        subject_priors="SPM's priors on the parameters",
        series="region",
        all_series="All regions",
        signal="the signal's variance",
        quality="Explained variance is the share of a subject's signal that the model reproduces, "
        "once any confounds and drift are removed. In task fMRI most of the signal is noise, so it "
        "is seldom high. Near zero or below, the data say little about a subject's connectivity.",
        fit_caption="The observed signal and the model's, in the subjects fitted best, typically "
        "and worst. Any confounds are removed from both.",
        poor_fit_advice="Check the events, the TR and the regions.",
    )


def _units(model: FmriModel) -> str:
    if not model.log_self:
        return (
            "Connections are rates in Hz: a positive one excites its target, and a negative one "
            "inhibits it. A region's connection to itself is normally negative."
        )
    return (
        "Connections between regions are rates in Hz: a positive one excites its target, and a "
        "negative one inhibits it. Self-connections, and effects on them, are log scalings of a "
        "self-inhibition of 0.5 Hz, as in SPM: positive means more inhibition, so that the region "
        "responds less, and negative means less."
    )


def _data(
    study: FmriStudy, cohort: Cohort[FmriModel], folder: Path, is_simulated: bool
) -> Iterator[str]:
    data, subjects = study.data, cohort.subjects
    runs = [run for subject in subjects for run in subject.runs]
    designs, per_subject = [run.design for run in runs], span([len(one.runs) for one in subjects])
    yield (
        f"We analysed {'simulated' if is_simulated else 'task'} fMRI data of "
        f"{counted(len(subjects), 'subject')} ({per_subject} run{'s' * (per_subject != '1')} of "
        f"{span([one.scans for one in designs])} scans; TR {span([one.tr for one in designs])} s; "
        f"TE {span([1000 * one.te for one in designs])} ms)."
    )
    if data.rois:
        used = read_table(folder / "voxels.tsv").cells("summary")
        means = used.count("mean")
        summary = "mean" if means == len(used) else "first eigenvariate"
        other = f" (the mean in {means:,} of {len(used):,} series, where the two disagreed)"
        other *= 0 < means < len(used)
        yield f"Each region was summarised by the {summary} of its voxels{other}."
    if any(ranks := [run.nuisance.shape[1] for run in runs]):
        drift = f", with cosines of periods from {data.high_pass:g} s" if data.high_pass else ""
        yield (
            "Nuisance regressors were projected out of both data and model "
            f"({span(ranks)} per run, counting the mean and any drift terms and confounds{drift})."
        )
    if any(np.any(run.scale != 1) for run in runs):
        yield f"The series were rescaled (rule '{study.rescaling}'; the factors are in runs.tsv)."
    if whitened := [run.autocorrelation for run in runs if run.autocorrelation is not None]:
        yield (
            "Noise was modelled as first-order autoregressive in each run and region (median "
            f"coefficient {np.median(whitened):z.2f})."
        )
    else:
        yield "Noise was modelled as white."


def _model(study: FmriStudy, model: FmriModel) -> Iterator[str]:
    network = model.network
    kinds = [one.kind for one in network.couplings]
    nouns = {"B": "modulatory", "C": "driving", "D": "gating"}
    parts = [counted(kinds.count("A") - len(network.regions), "connection") + " between regions"]
    parts += [counted(len(network.regions), "self-connection")]
    for kind, noun in nouns.items():
        if causes := [one.gate or one.source for one in network.couplings if one.kind == kind]:
            parts += [
                f"{counted(len(causes), f'{noun} effect')} (of {listed(dict.fromkeys(causes))})"
            ]
    form = "nonlinear" if "D" in kinds else "bilinear" if "B" in kinds else "linear"
    yield (
        f"Effective connectivity in {listed(network.regions, most=64)} was described by a {form} "
        f"dynamic causal model (Friston et al. 2003{'; Stephan et al. 2008' * ('D' in kinds)}) "
        f"with {listed(parts)}, and with a haemodynamic model (Stephan et al. 2007; constants "
        f"for {model.field_strength:g} T)."
    )
    centred = "; inputs were centred" * bool(study.model.center_inputs)
    how = "in SPM's bilinear approximation, with" if model.bilinear else "by Euler's method in"
    yield f"It was integrated {how} {model.steps_per_scan} steps per scan{centred}."


def _regions(study: FmriStudy, folder: Path, is_simulated: bool) -> Chapter:
    if not study.data.rois:
        origin = "were simulated" if is_simulated else "were extracted beforehand"
        text = f"The time series {origin}, so there are no voxels or placements to check here."
        return Chapter("Regions", [text])
    table = read_table(folder / "voxels.tsv")
    columns = ["voxels", "dropped_non_finite", "dropped_constant", "variance_captured"]
    voxels, non_finite, constant, captured = table.numbers(columns, allow_missing=True).T
    names, rows = np.array(table.cells("region")), []
    relative = np.ones(len(names))
    for cell, name in dict(zip(names, table.text("region"), strict=True)).items():
        own = names == cell
        relative[own] = voxels[own] / np.median(voxels[own])
        share = np.median(captured[own])
        rows.append(
            [
                name or str(cell),
                f"{np.median(voxels[own]):,.0f}",
                span(voxels[own]),
                f"{((non_finite + constant)[own] > 0).sum():,} of {own.sum():,}",
                f"{share:.0%}" if np.isfinite(share) else "n/a",
            ]
        )
    header = ["Region", "Median voxels", "Range", "Runs that lost voxels", "Variance captured"]
    caption = (
        "Voxels that are constant or not finite are dropped. The variance captured is the median "
        "share of the voxels' variance that the region's one time series holds."
    )
    row = int(relative.argmin())
    run = [table.text(column)[row] for column in ("participant_id", "run")]
    picture = folder / "timeseries" / "rois" / f"{file_name('_'.join(filter(None, run)))}.png"
    which = "the run in which a region is smallest for its kind" if relative[row] < 1 else "one run"
    placement = (
        f"The regions on the mean image of {which}. Check that they lie where you meant them to. "
        "Every run has such a picture in timeseries/rois/."
    )
    shown = [Picture(picture, placement)] if picture.exists() else []
    return Chapter("Regions", [Listing(header, rows, caption), *shown])
