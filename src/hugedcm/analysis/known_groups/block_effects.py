"""The PEB of a model in blocks, in which the covariate of interest has sparse effects."""

import numpy as np

from hugedcm.analysis.known_groups.setting import BlockAnalysis, warn_unless
from hugedcm.core.conventions import INTERVAL
from hugedcm.core.model import Columns
from hugedcm.group.block_peb import fit_block_peb
from hugedcm.group.comparison import CREDIBLE
from hugedcm.io.results import crossed, subject_table
from hugedcm.plots.effects import plot_effects

MOST_SHOWN = 30


def run(analysis: BlockAnalysis) -> None:
    model, ids, columns = analysis.cohort.model, analysis.cohort.ids, analysis.columns
    design = dict(zip(columns, analysis.design.T, strict=True))
    analysis.write("design", {"participant_id": ids} | design)
    peb = fit_block_peb(
        analysis.subjects, analysis.whole_design, analysis.is_tested, analysis.persons
    )
    warn_unless(peb.effects.converged, "the PEB")

    chosen, rows = np.flatnonzero(analysis.settings.chosen(model.names, model)), len(columns)
    names = [model.names[place] for place in chosen]
    mean, sd = peb.effects.mean[:rows, chosen], peb.effects.variance[:rows, chosen] ** 0.5
    is_tested = analysis.is_tested[:rows, None]
    probability = np.where(is_tested, peb.effects.probability[:rows, chosen], np.nan)
    values = {"mean": mean, "sd": sd, "lower": mean - INTERVAL * sd, "upper": mean + INTERVAL * sd}
    values["probability"], truth = probability, None
    if (known := analysis.cohort.true_parameters) is not None:
        values["true"] = truth = np.linalg.lstsq(analysis.design, known[:, chosen])[0]
    keys = {"estimate": ["sparse"] * rows, "covariate": columns}
    analysis.write("effects", crossed(keys, {"parameter": names}, **values))
    converged = [peb.effects.converged] * len(names)
    spread: Columns = {"parameter": names, "sd": peb.between_sd[chosen], "converged": converged}
    if peb.person_sd is not None:
        spread["sd_between_people"] = peb.person_sd[chosen]
        spread["sd_within_people"] = np.sqrt(peb.between_sd**2 - peb.person_sd**2)[chosen]
    analysis.write("variability", spread)
    analysis.write("subjects", subject_table(ids, model.names, peb.subject_means, peb.subject_sds))

    is_clear = np.where(is_tested, probability > CREDIBLE, np.abs(mean) > INTERVAL * sd)
    panels = {
        f"Effect, {analysis.units[row]}" if row else "Group mean": {
            names[p]: float(mean[row, p]) for p in np.flatnonzero(is_clear[row])
        }
        for row in (0, *analysis.tested)
    }
    analysis.draw("diagram", model.plot_diagram(panels))
    clarity = np.abs(mean / sd)[analysis.tested or [0]].max(axis=0)
    shown = np.argsort(-clarity, kind="stable")[:MOST_SHOWN]
    parts = mean[None, :, shown], sd[None, :, shown], probability[None, :, shown]
    truth = None if truth is None else truth[:, shown]
    labels = analysis.units, [names[p] for p in shown]
    analysis.draw("effects", plot_effects(["sparse"], *labels, *parts, truth, ""))
