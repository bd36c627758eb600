"""Checking a study without computing anything."""

from hugedcm.core.covariates import People
from hugedcm.core.errors import InputError
from hugedcm.core.wording import counted, span
from hugedcm.models.fmri.model import FmriModel
from hugedcm.models.fmri.reading.loading import read_draft, screened_cohort
from hugedcm.models.fmri.reading.simulated import simulated_design, simulated_people
from hugedcm.models.posteriors.checking import check_estimates
from hugedcm.study.document import Study
from hugedcm.study.model_space import model_space


def check_study(study: Study, screen: bool = True) -> str:
    """Read all of a study's files. Returns a summary, or raises with everything that is wrong.

    `screen` also looks through the series for what deserves a warning.
    """
    if not study.is_fmri:
        return check_estimates(study)
    people: People
    if study.simulation:
        (model, run), people = simulated_design(study), simulated_people(study.simulation)
        runs = [run] * (len(people) * study.simulation.runs)
    else:
        draft = read_draft(study)
        model, people = draft.model, {one.id: one.traits for one in draft.subjects}
        runs = [run for own in draft.runs for _, run in own]
        if screen and not study.data.rois:
            screened_cohort(study, draft)
    check_people(study, people)
    if study.group:
        model_space(study.group, study.file, model.network, model.network.coupling_names)
    scans = span([run.design.scans for run in runs])
    tr = span([run.design.tr for run in runs])
    kind = "simulated subject" if study.simulation else "subject"
    return (
        f"{study.name}: {counted(len(people), kind)}, {counted(len(runs), 'run')} "
        f"of {scans} scans, TR {tr} s; {_describe(model)}"
    )


def check_people(study: Study, people: People) -> None:
    """Refuse an analysis that asks more of the participants than they offer."""
    if problems := [f"{study.file}: {problem}" for problem in study.cohort_problems(people)]:
        raise InputError(*problems)


def _describe(model: FmriModel) -> str:
    network = model.network
    counts = len(network.regions), len(network.inputs), len(network.couplings)
    return ", ".join(map(counted, counts, ("region", "input", "connectivity parameter")))
