"""Checking a study without computing anything."""

from hugedcm.dcm.model import Model
from hugedcm.io.loading import check_people, load_cohort
from hugedcm.io.model_space import model_space
from hugedcm.io.simulated import simulated_design, simulated_people
from hugedcm.study.document import Study
from hugedcm.wording import counted, span


def check_study(study: Study) -> str:
    """Read all of a study's files. Returns a summary, or raises with everything that is wrong."""
    if study.simulation:
        (model, run), people = simulated_design(study), simulated_people(study.simulation)
        check_people(study, people)
        subjects, runs = len(people), [run] * (len(people) * study.simulation.runs)
    else:
        cohort = load_cohort(study)
        model, subjects = cohort.model, len(cohort.subjects)
        runs = [run for subject in cohort.subjects for run in subject.runs]
    if study.group:
        model_space(study.group, study.file, model.network, [])
    scans = span([run.design.scans for run in runs])
    tr = span([run.design.tr for run in runs])
    kind = "simulated subject" if study.simulation else "subject"
    return (
        f"{study.name}: {counted(subjects, kind)}, {counted(len(runs), 'run')} of {scans} scans, "
        f"TR {tr} s; {_describe(model)}"
    )


def _describe(model: Model) -> str:
    network = model.network
    counts = len(network.regions), len(network.inputs), len(network.couplings)
    return ", ".join(map(counted, counts, ("region", "input", "connectivity parameter")))
