"""A whole study file."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, Self

from pydantic import create_model, model_validator

from hugedcm.core import limits
from hugedcm.core.cohort import People
from hugedcm.core.covariates import code
from hugedcm.core.model import SubjectModel, model_class
from hugedcm.core.parameters import kind_of, untied
from hugedcm.core.wording import listed
from hugedcm.io.section import overlay
from hugedcm.models.study import BaseStudy, kinds, study_base, unknown_names
from hugedcm.study.checks import Checks
from hugedcm.study.group import Group
from hugedcm.study.inversion import Inversion, Mcmc, Priors
from hugedcm.study.subjects import SingleSubject

# All that the cohort depends on.
COHORT_KEYS = ("name", "note", "subject_model", "preset", "data", "simulation", "model")


# These steer the joint inversion, which a model in two stages does not have.
_JOINT_KEYS = (
    *("mcmc", "inversion.start", "inversion.shared_starts"),
    *("priors.noise_shape", "priors.noise_rate", "priors.fixed_mean", "priors.fixed_variance"),
    *("priors.haemodynamic_mean", "priors.haemodynamic_variance"),
)


class Study(BaseStudy):
    """One cohort, one model, and what to do with them."""

    priors: Priors = Priors()
    inversion: Inversion = Inversion()
    single_subject: SingleSubject = SingleSubject()
    mcmc: Mcmc | None = None
    checks: Checks = Checks()
    group: Group | None = None

    @property
    def model_type(self) -> type[SubjectModel]:
        found = model_class(self.kind)
        assert found is not None
        return found

    @property
    def scheme(self) -> str:
        is_papers = self.preset == "paper" or self.inversion.start in ("kmeans", "random")
        return self.inversion.scheme or ("ascent" if is_papers else "collapsed")

    @property
    def is_clustered(self) -> bool:
        return self.inversion.scheme != "single_subject"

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
        priors = self.priors.model_dump(exclude_none=True)
        priors = {key.replace("haemodynamic", "fixed"): value for key, value in priors.items()}
        return self.given("single_subject" if self.model_type.is_two_stage else "") | {
            "preset": self.preset,
            "priors": priors | hierarchy,
            "settings": {"start": start, "shared_starts": starts, "scheme": self.scheme} | chosen,
        }

    @model_validator(mode="before")
    @classmethod
    def _take_toolbox_priors(cls, given: Any) -> Any:
        """Jobs get the `single_subject` section alone, so the preset's choice is written in it."""
        if not isinstance(given, dict) or given.get("preset") != "toolbox":
            return given
        own = {} if given.get("single_subject") is None else given["single_subject"]
        if isinstance(own, dict) and own.get("priors") is None:
            return given | {"single_subject": own | {"priors": "toolbox"}}
        return given

    @model_validator(mode="after")
    def _check_across_sections(self) -> Self:
        problems, under = [], f"under 'subject_model: {self.kind}'"
        given, is_two_stage = self.given(), self.model_type.is_two_stage
        for key in (*self.unused_keys, *_JOINT_KEYS * is_two_stage):
            section, _, name = key.rpartition(".")
            if name in (given.get(section, {}) if section else given):
                problems.append(f"{key}: is not used {under}; remove it")
        if is_two_stage and self.scheme in ("ascent", "published") and not problems:
            problems.append(f"inversion.scheme: must be 'collapsed' or 'single_subject' {under}")
        if self.mcmc and (self.inversion.covariates or not self.is_clustered):
            problems.append("mcmc: the sampler has no covariates, and no single_subject scheme")
        if model := self.described_model():
            problems += self.model_problems(model)
        if problems:
            raise ValueError("\n".join(problems))
        return self

    def model_problems(self, model: SubjectModel) -> Iterator[str]:
        priors, inversion = self.priors, self.inversion
        clusterable = [*model.clusterable, *model.clusterable_kinds]
        fixed = [one.name for one in model.parameters if not one.clustered]
        fixed += map(kind_of, [*fixed])
        yield from unknown_names("inversion.unclustered", inversion.unclustered, clusterable)
        for key, value in priors:
            is_fixed = key.startswith(("fixed", "haemodynamic"))
            yield from unknown_names(f"priors.{key}", value, fixed if is_fixed else clusterable)
        for key, value in self.single_subject:
            yield from unknown_names(
                f"single_subject.{key}", value, [*clusterable, *fixed, *self.rival_names]
            )
        yield from self.checks.model_problems(model, inversion)
        if self.group:
            has_dcms = any(getattr(self.data, key, None) for key in ("dcm", "gcm"))
            if self.group.first_level == "spm" and not has_dcms:
                yield "group.first_level: 'spm' needs estimated DCMs in 'data.dcm' or 'data.gcm'"
            yield from self.group.parameter_problems(list(untied(model.parameters)), model)
        left_out = set(inversion.unclustered)
        if not (size := sum(not {name, kind_of(name)} & left_out for name in model.clusterable)):
            yield "inversion.unclustered: no parameter is left to cluster"
        elif (dof := priors.degrees_of_freedom) and dof <= size + 1:
            yield f"priors.degrees_of_freedom: must be above {size + 1} for this model, not {dof:g}"

    def cohort_problems(self, people: People) -> Iterator[str]:
        """Where the study asks for more than its participants offer."""
        inversion, count = self.inversion, len(people)
        is_asked = self.is_clustered and "clusters" in inversion.model_fields_set
        if is_asked and inversion.clusters[-1] > count:
            yield f"inversion.clusters: K = {inversion.clusters[-1]} exceeds the {count} subjects"
        try:
            needed = len(code(people, inversion.covariates)) + limits.FEWEST_FOR_FACTORS
        except ValueError as cause:
            yield f"inversion.covariates: {cause}"
        else:
            if self.is_clustered and self.model_type.is_in_blocks and count < needed:
                yield (
                    f"inversion: subgroups need at least {needed} subjects here, not {count}; "
                    "to fit each alone, set 'inversion: {scheme: single_subject}'"
                )
        yield from self.checks.cohort_problems(people)
        if self.group:
            yield from self.group.cohort_problems(people)


@cache
def study_class(kind: str) -> type[Study]:
    """A whole study under one subject model: that model's sections, and those of the analysis."""
    bases: Any = study_base(kind), Study
    return create_model(f"{kind.title()}StudyFile", __base__=bases, __doc__=Study.__doc__)


def class_for(content: Mapping[str, Any]) -> type[Study]:
    """That of the subject model which a study file's content names."""
    kind = content.get("subject_model") or "fmri"
    if kind not in kinds():
        known = listed((f"'{one}'" for one in kinds()), "or")
        raise ValueError(f"subject_model: must be {known}, not {kind!r:.60}")
    return study_class(kind)


def parse_study(content: Mapping[str, Any]) -> Study:
    return class_for(content).model_validate(content)


def changed(study: Study, changes: Mapping[str, Any]) -> Study:
    """The study with `changes` laid over its sections."""
    return parse_study(overlay(study.given(), changes)).at(study.file)
