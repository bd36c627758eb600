import base64
import re
from html.parser import HTMLParser
from pathlib import Path
from types import SimpleNamespace

import pytest
from report.jobs import plan_for, run_figures, run_inversion, run_report
from running import REPOSITORY, TINY, rows, snakemake, write_study

from hugedcm.core.chapters import Chapter, Listing
from hugedcm.io.patterns import file_name
from hugedcm.io.stored.assessment import ASSESSMENT, load_assessment
from hugedcm.io.stored.fit import load_fit
from hugedcm.io.text.tables import write_table
from hugedcm.models.fmri.report import _regions
from hugedcm.report import writing
from hugedcm.report.clusters import evidence
from hugedcm.study.document import parse_study

FIRST, SECOND, INPUT, AGE = "<script>", '$\\bad{$"', "{{ 7*7 }}", "<i>age"
LINK = f"A[{FIRST}->{SECOND}]"
HOSTILE = TINY | {
    "note": "</p><img src=x onerror=alert(1)>",
    "model": {
        "regions": [FIRST, SECOND],
        "connections": [f"{FIRST} -> {SECOND}"],
        "driving": {INPUT: [FIRST]},
        "steps_per_scan": 8,
    },
    "simulation": TINY["simulation"]
    | {
        "inputs": {INPUT: TINY["simulation"]["inputs"]["u"]},
        "covariates": {AGE: {"mean": 40, "sd": 10, "effects": {LINK: 0.01}}},
        "groups": [
            {"name": "<b>up", "subjects": 7, "parameters": {LINK: 0.5, "C": 0.6}},
            {"name": "it's down", "subjects": 5, "parameters": {LINK: -0.5, "C": 0.6}},
        ],
    },
    "inversion": TINY["inversion"] | {"covariates": [AGE], "seed": 5},
}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(Path(path).read_text(encoding="utf-8"))
        self.text = "|".join(self.texts)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts += [data] if data.strip() else []


def report_of(plan, name):
    run_inversion(plan, name)
    run_figures(plan, name)
    return Page(run_report(plan, name))


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """A study with awkward names, whose last job Snakemake runs."""
    root = tmp_path_factory.mktemp("report")
    plan = plan_for(root / "results", write_study(root / "study.yaml", HOSTILE))
    run_inversion(plan, "tiny")
    run_figures(plan, "tiny")
    (root / "results" / ".kernels_fmri").touch()
    options = "--cores", 1, "--configfile", "study.yaml", "--report", "all.html"
    snakemake(root, "reports", *options, "--report-after-run")
    return root


@pytest.fixture(scope="module")
def page(root):
    return Page(root / "results" / "tiny" / "report.html")


def test_the_answer_comes_first_and_admits_to_simulation(root, page):
    opening = page.text.partition("The subjects, side by side")[0]
    one, two = (
        float(row["free_energy"]) for row in rows(root / "results/tiny/model_selection.tsv")
    )
    assert opening.index("These data are simulated") < opening.index("favour 2 subgroups")
    assert "7 and 5 subjects" in opening
    assert f"whichever is better, is {two - one:.1f}," in opening
    assert f"from {FIRST} to {SECOND}, which is higher in cluster 1" in opening


def test_the_picture_of_the_subjects_comes_with_its_warning(page):
    assert "any best split looks separated" in page.text


def test_members_groups_and_effects_are_the_simulated_ones(page):
    assert "|2|5|sub-08, sub-09, sub-10, sub-11 and sub-12|" in page.text
    assert "|<b>up|7|0|it's down|0|5|" in page.text
    effect = re.search(rf"\|{AGE}\|A\[[^|]*\|[^|]*\|all\|\S+ \((\S+) to (\S+)\)", page.text)
    assert float(effect[1]) < 0.01 < float(effect[2])


def test_users_text_stays_text(page):
    assert not {"script", "b", "i"} & {tag for tag, _ in page.tags}
    assert not any("onerror" in attributes for _, attributes in page.tags)
    assert all(text in page.text for text in (HOSTILE["note"], FIRST, SECOND, INPUT, AGE))


def test_the_page_needs_no_other_file(page):
    sources = [one["src"] for _, one in page.tags if "src" in one]
    assert len(sources) == 6
    for source in sources:
        assert base64.b64decode(source.removeprefix("data:image/png;base64,"))[1:4] == b"PNG"
    anchors = {f"#{one['id']}" for _, one in page.tags if "id" in one}
    assert {one["href"] for _, one in page.tags if "href" in one} <= anchors
    assert "url(" not in page.text


def test_the_methods_give_the_actual_settings_and_list_what_they_cite(page):
    methods = next(text for text in page.texts if text.startswith("We analysed simulated"))
    for words in "12 subjects", "80 scans", "8 steps", "2 restarts", "seed 5", f"on {AGE}":
        assert words in methods
    assert "One cluster was fitted first. We fitted K = 2 with" in methods
    cited = set(re.findall(r"(\w+) (?:et al\.|and \w+) (\d{4})", methods))
    assert len(cited) == 5
    assert cited == set(re.findall(r"\|(\w+) [^|]*\((\d{4})\)\.", page.text))


def test_snakemakes_report_has_captions(root):
    text = (root / "all.html").read_text(encoding="utf-8")
    assert "report.html" in text
    assert "Start here" in text
    for rules in (REPOSITORY / "rules").glob("*.smk"):
        for caption in re.findall(r'caption="(.*?)"', rules.read_text(encoding="utf-8")):
            assert (rules.parent / caption).stat().st_size, caption


def test_other_chapters_are_included_as_text(root, monkeypatch):
    more = [Chapter("<u>More", [Listing(["<u>h"], [["<u>c"]], "<u>")])]
    monkeypatch.setattr(writing.mcmc, "chapters", lambda study, folder: more)
    plan = plan_for(root / "results", root / "study.yaml")
    assert "<u>More|<u>h|<u>c|<u>|" in Page(run_report(plan, "tiny")).text


def test_a_failed_restart_does_not_agree(root, tmp_path):
    fit = load_fit(root / "results" / "tiny" / "K2" / "posterior.npz")
    write_table(tmp_path / "restarts.tsv", {"K": [2, 2], "free_energy": [fit.free_energy, None]})
    found = load_assessment(root / "results" / "tiny" / ASSESSMENT)
    listing = evidence([fit.candidate], found, tmp_path, parse_study(TINY)).blocks[1]
    assert "1 of 2" in listing.rows[0]


def test_a_study_that_did_not_converge_owns_up_to_it(tmp_path):
    study = write_study(tmp_path / "short.yaml", inversion={"clusters": [1], "max_iterations": 1})
    page = report_of(plan_for(tmp_path, study), "tiny")
    opening = page.text.partition("Evidence for each")[0]
    for words in "These data are simulated", "No reliable answer", "K = 1 did not converge":
        assert words in opening
    assert "Who is in which cluster" not in page.text


@pytest.mark.parametrize("count", [1, 3])
def test_single_subject_fits_get_a_report(tmp_path, count):
    groups = [TINY["simulation"]["groups"][0] | {"subjects": count}]
    changes = {"simulation": {"groups": groups}, "inversion": {"scheme": "single_subject"}}
    page = report_of(plan_for(tmp_path, write_study(tmp_path / "one.yaml", **changes)), "tiny")
    assert f"{count} of {count} single-subject fit" in page.text
    estimates = rows(tmp_path / "tiny" / "single_subject" / "subjects.tsv")
    mean = sum(float(row["mean"]) for row in estimates if row["parameter"] == "A[R1->R2]") / count
    assert f"from R1 to R2|{mean:.2f}" in page.text
    assert "variational Laplace" in page.text
    assert "HUGE" not in page.text


def test_the_run_with_the_most_shrunken_region_is_shown(tmp_path):
    columns = {
        "participant_id": ["a/b", "a/b", "c", "c", "d", "d"],
        "run": ["run-1"] * 6,
        "region": ["big", "small"] * 3,
        "voxels": [40, 10, 100, 9, 100, 10],
        "dropped_non_finite": [0] * 6,
        "dropped_constant": [60, 0, 0, 0, 0, 0],
        "variance_captured": [0.5, 0.8] * 3,
    }
    write_table(tmp_path / "voxels.tsv", columns)
    picture = tmp_path / "timeseries" / "rois" / f"{file_name('a/b_run-1')}.png"
    picture.parent.mkdir(parents=True)
    picture.touch()
    source = SimpleNamespace(data=SimpleNamespace(rois=True))
    listing, shown = _regions(source, tmp_path, False).blocks
    assert listing.rows == [
        ["big", "100", "40 to 100", "1 of 3", "50%"],
        ["small", "10", "9 to 10", "0 of 3", "80%"],
    ]
    assert shown.path == picture
