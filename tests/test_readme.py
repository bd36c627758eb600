"""The README's headline figures are those of the tables that are kept in results/."""

import re

import pandas as pd
import pytest
from running import REPOSITORY


def kept(name):
    return pd.read_csv(REPOSITORY / "results" / f"{name}.tsv", sep="\t")


def found_in(row):
    return f"{row.strong_evidence} of {row.draws}"


def power():
    by_distance = kept("calibration/real_residuals").set_index("separation")
    return [
        f"3 SDs apart on every parameter are found in {found_in(by_distance.loc[3])} cohorts",
        f"at 2 SDs in {found_in(by_distance.loc[2])}",
    ]


def false_alarms():
    rows = pd.concat(
        [kept(f"calibration/{name}") for name in ("error_rates", "real_residuals", "linear_real")]
    ).query("separation == 0")
    is_uniform = rows.population == "uniform trait"
    usual, (uniform,) = rows[~is_uniform], rows[is_uniform].itertuples()
    assert {"skewed trait", "Student tails", "two outliers", "two sites"} <= {*usual.population}
    in_100 = 100 * usual.strong_evidence / usual.draws
    return [
        f"claims some in {in_100.min():.0f} to {in_100.max():.0f} of 100 cohorts",
        f"uniformly spread trait it does so in {found_in(uniform)}",
    ]


def accuracy():
    draws = kept("replicates").query("cohort == 'three_region' and K == true_K")
    medians = draws.groupby("scheme")[["rmse", "coverage"]].median()
    ours, theirs = medians.loc["ascent"], medians.loc["published"]
    return [
        f"a median RMSE of {ours.rmse:.3f}, against {theirs.rmse:.3f} for their scheme",
        f"95% intervals hold {ours.coverage:.0%} of the true values, against {theirs.coverage:.0%}",
    ]


CLAIMS = power, false_alarms, accuracy


@pytest.fixture(scope="module")
def headlines():
    readme = (REPOSITORY / "README.md").read_text(encoding="utf-8")
    return " ".join(readme.split("## Headline figures")[1].split("\n## ")[0].split())


@pytest.mark.parametrize("claim", CLAIMS)
def test_a_headline_says_what_its_table_holds(claim, headlines):
    assert [phrase for phrase in claim() if phrase not in headlines] == []


def test_no_headline_figure_is_without_a_table(headlines):
    for claim in CLAIMS:
        for phrase in claim():
            headlines = headlines.replace(phrase, "")
    assert re.findall(r"\d[\d.,]*", headlines) == []
