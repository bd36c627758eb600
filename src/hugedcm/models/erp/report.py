"""What a report says of evoked responses and of their DCM."""

from collections.abc import Iterator

import numpy as np

from hugedcm.core.cohort import Cohort
from hugedcm.core.wording import counted, listed, span
from hugedcm.models.erp.model import ErpModel
from hugedcm.models.erp.study import ErpStudy
from hugedcm.models.study import ReportText

REFERENCES = {
    "David et al. 2006": "David O, Kiebel SJ, Harrison LM, Mattout J, Kilner JM, Friston KJ "
    "(2006). Dynamic causal modeling of evoked responses in EEG and MEG. NeuroImage 30, 1255-1272.",
}
LOCAL_MAXIMA = (
    "In real recordings, one subject's estimates vary more than their intervals say, probably "
    "because the fits have many local maxima."
)


def report_text(study: ErpStudy, cohort: Cohort[ErpModel]) -> ReportText:
    network = cohort.model.network
    series = "the three spatial modes with most variance" if network.has_dipoles else "each source"
    modes = " in the spatial modes (weighted sums of the channels)"
    return ReportText(
        subtitle=f"A dynamic causal model of {listed(network.sources, most=12)}, fitted to the "
        f"evoked responses of {counted(len(cohort.subjects), 'subject')}.",
        methods=" ".join([*_data(study, cohort), *_model(cohort)]),
        references=REFERENCES,
        cautions=[] if study.simulation else [LOCAL_MAXIMA],
        grouped_by="how the sources of their evoked responses influence each other",
        question_of_each="How do these sources influence each other in each person?",
        estimates="connectivity",
        structure="network",
        units="Connections (A) and the effects of conditions on them (B) are logarithms of a "
        "factor: 0 is the usual strength or no change, and 0.1 is about 10% more. A condition's "
        "effect on a source itself scales the gain of its excitatory synapses.",
        diagram_key="Boxes are sources, with the stimulus entering at the bottom. Solid arrows are "
        "forward connections, dashed ones backward and dotted ones lateral. Orange is stronger "
        "than usual, or than in the other conditions, and blue weaker. A number in a box is a "
        "change of that source's own gain.",
        kinds_key="A is a connection, and B a condition's effect on one or on a source's gain.",
        subject_priors="SPM's priors"
        + ", with twice the SDs for all but connections, firing rates and dipoles"
        * (not cohort.model.as_in_spm),
        series="data" if network.has_dipoles else "source",
        signal="the responses' variance",
        quality="Explained variance is the share of a subject's responses that the model "
        f"reproduces{modes * network.has_dipoles}, once drifts are removed. The "
        "noise that is left in an average sets its ceiling, so judge it with the picture below: "
        "the model should follow the peaks, and need not follow fast wiggles.",
        fit_caption=f"Observed (thin) and fitted (thick) responses in {series}, and below them the "
        "sources' pyramidal voltages, in the subjects fitted best, typically and worst. All are in "
        "responses.tsv and source_activity.tsv.",
        poor_fit_advice="Check the time window, the onset, the channels and the positions.",
    )


def _data(study: ErpStudy, cohort: Cohort[ErpModel]) -> Iterator[str]:
    recordings = [subject.runs[0].recording for subject in cohort.subjects]
    timings = [one.timing for one in recordings]
    conditions = dict.fromkeys(name for one in recordings for name in one.conditions)
    yield (
        f"We analysed {'simulated ' * bool(study.simulation)}evoked responses of "
        f"{counted(len(recordings), 'subject')} ({listed(conditions)}; "
        f"{span([one.channels for one in recordings])} channels; from "
        f"{span([one.first for one in timings])} ms until "
        f"{span([one.times[-1] for one in timings])} ms, in steps of "
        f"{span([one.step for one in timings])} ms)."
    )
    if drifts := max(one.drifts for one in recordings):
        slow = f" and {counted(drifts - 1, 'slow cosine')} were" if drifts > 1 else " was"
        yield f"The mean{slow} removed from both data and model."
    if cohort.model.network.has_dipoles:
        given = study.data.lead_field
        head = "a given lead field" if given else "a four-shell sphere computed with MNE-Python"
        yield (
            f"Each source was a dipole with a fixed position and a free moment, in {head}. Data "
            "and lead field had the same channels and reference, and were reduced to the "
            f"{span([one.responses.shape[2] for one in recordings])} leading spatial modes of the "
            "lead field."
        )
    else:
        yield "Each source was observed by one channel, with a free gain."


def _model(cohort: Cohort[ErpModel]) -> Iterator[str]:
    network = cohort.model.network
    counts = [f"{len(ends)} {pathway}" for pathway, ends in network.pathways.items()]
    changes = [
        f" With {effect}, {len(ends)} of the connections and intrinsic gains could change."
        for effect, ends in network.modulating.items()
    ]
    yield (
        f"The sources ({listed(network.sources, most=64)}) were neural masses of three populations "
        f"(David et al. 2006), with {listed(counts)} connections, and input to "
        f"{listed(network.driving)} expected at {listed(f'{at:g}' for at in network.onsets)} ms."
        + "".join(changes)
    )
    absent = f"kept {network.absent_strength:.1%} of the usual strength"
    yield (
        "Delays were approximated to first order, as in SPM, and other connections "
        f"{absent if network.absent_strength else 'were absent'}."
    )
    if cohort.model.as_in_spm:
        yield "Noise had SPM's fixed autocorrelation."
    else:
        runs = [subject.runs[0] for subject in cohort.subjects]
        width = np.median([run.noise.smoothness(run.recording.timing.step) for run in runs])
        yield (
            "The noise's smoothness in time and its variance in each condition were estimated for "
            f"each subject from a pilot fit (median full width {width:.0f} ms)."
        )
