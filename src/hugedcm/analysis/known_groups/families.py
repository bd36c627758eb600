"""Families of the named models, across subjects and at the second level."""

from hugedcm.analysis.known_groups.setting import GroupAnalysis
from hugedcm.group.selection import compare_families, family_log_evidence, random_effects_selection
from hugedcm.io.results import from_rows
from hugedcm.plots.models import plot_families


def run(analysis: GroupAnalysis) -> None:
    evidence = analysis.reduced.log_evidence
    first, second, panels = [], [], {}
    for question, families in analysis.models.families.items():
        names = tuple(dict.fromkeys(families))
        fixed = compare_families(evidence.sum(axis=0), families)
        shrunk = compare_families(analysis.shrunk.log_evidence[:, 0], families)
        by_person = family_log_evidence(analysis.persons.sums(evidence), families)
        random = random_effects_selection(by_person)
        first += [
            {
                "question": question,
                "family": name,
                "models": families.count(name),
                "fixed_probability": fixed[n],
                "peb_probability": shrunk[n],
                "expected_frequency": random.expected_probability[n],
                "protected_exceedance": random.protected_exceedance[n],
            }
            for n, name in enumerate(names)
        ]
        joint = compare_families(analysis.second_level.log_evidence, families)
        joint = joint.reshape(len(names), -1)
        second += [
            {"question": question, "mean_family": one, "covariate_family": other, "probability": p}
            for one, row in zip(names, joint, strict=True)
            for other, p in zip(names if analysis.tested else [None], row, strict=True)
        ]
        bars = {
            "fixed effects": fixed,
            "random parameters (PEB)": shrunk,
            "random models (protected exceedance)": random.protected_exceedance,
        }
        panels[question] = names, bars, joint
    analysis.write("families", from_rows(first))
    analysis.write("second_level_families", from_rows(second))
    analysis.draw("families", plot_families(panels, next(iter(analysis.settings.covariates), None)))
