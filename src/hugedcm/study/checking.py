"""Checking a study without computing anything."""

from hugedcm.core.cohort import People
from hugedcm.core.errors import InputError
from hugedcm.core.model import SubjectModel
from hugedcm.study.document import Study
from hugedcm.study.model_space import model_space


def check_study(study: Study, screen: bool = True) -> str:
    """Read all of a study's files. Returns a summary, or raises with everything that is wrong.

    `screen` also looks through the data for what deserves a warning.
    """
    model, people, summary = study.inspect(screen)
    check_model(study, model)
    check_people(study, people)
    if study.group:
        model_space(study.group, study.file, model, model.clusterable)
    return f"{study.name}: {summary}"


def check_model(study: Study, model: SubjectModel) -> None:
    """Refuse a study that names what the model lacks, which only the data may have shown."""
    if problems := [f"{study.file}: {problem}" for problem in study.model_problems(model)]:
        raise InputError(*problems)


def check_people(study: Study, people: People) -> None:
    """Refuse an analysis that asks more of the participants than they offer."""
    if problems := [f"{study.file}: {problem}" for problem in study.cohort_problems(people)]:
        raise InputError(*problems)
