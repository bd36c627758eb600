"""The workflow's jobs in one process, since starting Python costs more than a tiny study does."""

from pathlib import Path

from hugedcm.analysis import cohorts, recording, subjects
from hugedcm.analysis import figures as drawing
from hugedcm.analysis import inversion as inverting
from hugedcm.analysis import selection as selecting
from hugedcm.io.stored.assessment import ASSESSMENT
from hugedcm.report.writing import write_report
from hugedcm.workflow.plan import Plan

FIT_FIGURES = "assignments", "clusters", "weights"


def plan_for(output, *studies):
    entries = [str(one) for one in studies]
    return Plan({"studies": entries, "output": str(output)}, Path("config.yaml"))


def run_inversion(plan, name):
    study, folder, cohort = plan.studies[name], Path(plan.file(name)), Path(plan.cohort(name))
    if not cohort.exists():
        cohorts.build(study, None, cohort, folder / "runs.tsv")
    recording.record_study(study, cohort, {}, folder / "study.resolved.yaml")
    if plan.fits_to_cluster(name) or not study.is_clustered:
        settings = plan.section(name, "single_subject")
        subjects.fit_subjects(cohort, settings, 1, folder / "single_subject", study.remark)
    if not study.is_clustered:
        return folder
    shared, restarts = folder / "inversion" / "shared.npz", range(1, study.inversion.restarts + 1)
    inverting.fit_shared(cohort, plan.recipe(name), 1, shared)
    batches = [Path(file) for file in plan.batches(name)]
    records = [Path(file) for file in plan.for_each_k(name, "inversion/records_K{k}.npz")]
    for k, batch, record in zip(study.inversion.clusters, batches, records, strict=True):
        inverting.invert(cohort, shared, plan.recipe(name), k, restarts, 1, batch)
        selecting.select_restart(cohort, [batch], folder / f"K{k}", record, study.remark)
        if study.inversion.covariates:
            own = folder / f"K{k}"
            selecting.tabulate_covariates(
                own / "posterior.npz", own / "covariates.tsv", study.remark
            )
    posteriors = [Path(file) for file in plan.for_each_k(name, "K{k}/posterior.npz")]
    selecting.select_model(
        cohort, posteriors, records, plan.verdict_settings(name), folder, study.remark
    )
    return folder


def run_figures(plan, name):
    study, folder, cohort = plan.studies[name], Path(plan.file(name)), Path(plan.cohort(name))
    if not study.is_clustered:
        own = folder / "single_subject"
        if study.fit_figure:
            drawing.draw_subjects(cohort, own, own / f"{study.fit_figure}.png", study.remark)
        return
    tables = folder / "model_selection.tsv", folder / "restarts.tsv"
    drawing.draw_evidence(*tables, folder / "figures" / "evidence.png", study.remark)
    members = folder / f"K{study.inversion.clusters[0]}" / "assignments.tsv"
    drawing.draw_separation(
        folder / ASSESSMENT, members, folder / "figures" / "separation.png", study.remark
    )
    for k in study.inversion.clusters:
        outputs = {kind: folder / "figures" / f"K{k}_{kind}.png" for kind in FIT_FIGURES}
        if study.fit_figure:
            outputs["fit"] = folder / "figures" / f"K{k}_{study.fit_figure}.png"
        drawing.draw_fit(cohort, folder / f"K{k}", {}, outputs, study.remark)


def run_report(plan, name):
    page = Path(plan.file(name, "report.html"))
    write_report(plan.studies[name], Path(plan.cohort(name)), page)
    return page
