import re

import pytest
from running import REPOSITORY

from hugedcm.study.reading import read_study
from hugedcm.study.reference import reference_text, schema_text

PAGES = [REPOSITORY / "README.md", *sorted((REPOSITORY / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    ("file", "generate"),
    [("config/study.schema.json", schema_text), ("docs/study-file.md", reference_text)],
)
def test_generated_files_follow_the_model(file, generate):
    assert (REPOSITORY / file).read_text(encoding="utf-8") == generate(), "run: make reference"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize(
    ("name", "parameters"),
    [("two_region", 5), ("three_region", 9), ("aphasia", 14), ("aphasia_stand_in", 14)],
)
def test_the_papers_studies_have_the_papers_parameters(name, parameters):
    study = read_study(REPOSITORY / "config" / "studies" / f"{name}.yaml")
    assert len(study.model.network().couplings) == parameters
