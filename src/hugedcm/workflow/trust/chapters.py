"""What the checks add to a study's report."""

from pathlib import Path

from hugedcm.study.document import Study
from hugedcm.workflow.report.blocks import Chapter


def inputs(study: Study) -> list[str]:
    return []


def chapters(study: Study, folder: Path) -> list[Chapter]:
    return []
