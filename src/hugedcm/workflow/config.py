"""The workflow's configuration: which studies run, and where their results go."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, model_validator

from hugedcm.core.errors import InputError, Problems
from hugedcm.io.patterns import file_name
from hugedcm.io.section import Section, Text, overlay
from hugedcm.io.text.yaml_file import validate
from hugedcm.study.document import Study
from hugedcm.study.reading import read_study
from hugedcm.validation.lomakina2015.settings import HgfValidation
from hugedcm.validation.settings import Calibration, InversionSchemes, Paper


class StudyEntry(BaseModel):
    """A study file, or a mapping with `file` and any study keys to lay over that file's."""

    model_config = ConfigDict(extra="allow", use_attribute_docstrings=True)

    file: Text
    """Relative to the working directory."""

    @model_validator(mode="before")
    @classmethod
    def _expand_shorthand(cls, given: Any) -> Any:
        return {"file": given} if isinstance(given, str) else given


class WorkflowConfig(Section):
    """What `snakemake --configfile` takes."""

    studies: list[StudyEntry] = Field(default_factory=list)
    """The studies to run."""
    overrides: dict[str, Any] = Field(default_factory=dict)
    """Study keys to lay over every study."""
    output: Text = "results"
    """The folder that gets a folder of results for each study."""
    paper: Paper | None = None
    calibration: Calibration = Calibration()
    inversion_schemes: InversionSchemes = InversionSchemes()
    hgf: HgfValidation = HgfValidation()


def read_config(config: Mapping[str, Any], source: Path) -> WorkflowConfig:
    """`source` is the file that `config` came from. It may itself be a study file."""
    if "data" in config:
        own = {key: config[key] for key in config.keys() & WorkflowConfig.model_fields.keys()}
        config = own | {"studies": [str(source)]}
    return validate(WorkflowConfig, config, source, {})


def read_studies(config: WorkflowConfig) -> dict[str, Study]:
    """The studies by the name of their folder."""
    problems, studies = Problems(), {}
    for entry in config.studies:
        with problems.gather():
            study = read_study(Path(entry.file), overlay(entry.model_extra or {}, config.overrides))
            folder = file_name(study.name)
            if folder in studies:
                raise InputError(f"{entry.file}: another study is already named '{study.name}'")
            studies[folder] = study
    problems.raise_any()
    return studies
