"""A study of estimates that SPM made."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import model_validator

from hugedcm.core.cohort import Cohort, People
from hugedcm.core.errors import InputError
from hugedcm.core.model import SubjectModel
from hugedcm.core.wording import counted, listed
from hugedcm.io.section import Text
from hugedcm.models.fmri.keys.data import FmriData
from hugedcm.models.study import BaseStudy, PeopleData, ReportText


class PosteriorsData(PeopleData):
    """The estimates. One of `gcm` and `dcm` names them; paths are relative to the study file."""

    gcm: Text | None = None
    """An SPM `GCM_*.mat` file; its first column is used."""
    dcm: Text | None = None
    """SPM's `DCM_*.mat` files, with `{participant_id}` and perhaps `{session}` and `{run}`."""

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if (self.gcm is None) == (self.dcm is None):
            raise ValueError("one of 'gcm' and 'dcm' must name SPM's estimates")
        if self.label and not self.participants:
            raise ValueError("'label' needs 'participants'")
        return self

    @property
    def files(self) -> FmriData:
        """Subjects and runs are found as for a fit to the DCMs' own data."""
        return FmriData(**self.model_dump())


class PosteriorsStudy(BaseStudy):
    kind = "posteriors"
    unused_keys = (
        *("simulation", "model", "group.first_level"),
        *("inversion.tolerance", "inversion.max_iterations"),
    )

    preset: Literal["default"] = "default"
    """There is only one."""
    data: PosteriorsData

    def input_files(self) -> list[Path]:
        from hugedcm.models.posteriors.reading import locate_estimates

        return locate_estimates(self.data.files, self.file).files

    def load(self, extracted: Path | None = None) -> Cohort[Any]:
        from hugedcm.models.posteriors.reading import read_posteriors

        cohort = read_posteriors(self.data.files, self.file)
        if not cohort.model.clusterable:
            raise InputError(
                f"{self.file}: data: no connectivity parameter is free in these DCMs, so none can "
                "be clustered"
            )
        return cohort

    def inspect(self, screen: bool) -> tuple[SubjectModel, People, str]:
        cohort = self.load()
        model = cohort.model
        summary = (
            f"SPM's estimates for {counted(len(cohort.subjects), 'subject')}; "
            f"{len(model.clusterable)} of {counted(len(model.names), 'free parameter')} are "
            f"connectivity ({listed(model.clusterable_kinds)})"
        )
        return model, cohort.traits, summary

    def report_text(self, cohort: Cohort[Any], folder: Path) -> ReportText:
        subjects = counted(len(cohort.subjects), "subject")
        return ReportText(
            subtitle=f"Dynamic causal models of {subjects}, as SPM estimated them.",
            methods=f"We analysed dynamic causal models (Friston et al. 2003) of {subjects}, which "
            "had been estimated in SPM. Each Gaussian posterior was divided by its prior, which "
            "leaves a Gaussian approximation to the subject's likelihood (Friston et al. 2016).",
            cautions=[
                "The estimates were taken as they are. How well each DCM fits its data was not "
                "checked, and differences in how they were recorded or estimated can also form "
                "clusters."
            ],
            grouped_by="their effective connectivity",
            estimates="connectivity",
            structure="connectivity",
            units="Each parameter is on the scale that it has in SPM's DCM.Ep. That depends on the "
            "kind of DCM: many are logarithms of a scaling, whose sign does not say whether a "
            "connection excites or inhibits.",
            subject_priors="the DCMs' average prior",
        )
