"""What may differ between subjects apart from their brains: acquisition, files and treatment.

A circumstance has a name that fits "the subjects differ in ...". Text is a category, a number is a
quantity, and None is unknown.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from hugedcm.core.cohort import Cohort, Subject, Trait
from hugedcm.core.model import Columns
from hugedcm.io.results import crossed
from hugedcm.models.fmri.model import FmriModel, Run
from hugedcm.models.fmri.screening import regressors

TR = "repetition time"
RUNS = "number of runs"
SCANS = "number of scans in a run"
READING = "time of reading within a scan, as a share of TR"
INPUT_SIZE = "size of input"
IDLE = "inputs without events"


def circumstances_of(model: FmriModel, subjects: Sequence[Subject]) -> dict[str, list[Trait]]:
    """Each circumstance's value for each subject: the mean, or all categories, of its runs."""
    each = ([{**_of_design(model, r), **r.circumstances} for r in one.runs] for one in subjects)
    return by_subject(list(each))


def by_subject(subjects: Sequence[Sequence[Mapping[str, Trait]]]) -> dict[str, list[Trait]]:
    """As `circumstances_of`, from the circumstances of each subject's runs."""
    table: dict[str, list[Trait]] = defaultdict(lambda: [None] * len(subjects))
    for position, runs in enumerate(subjects):
        by_name = defaultdict(list)
        for run in runs:
            for name, value in run.items():
                if value is not None:
                    by_name[name].append(value)
        table[RUNS][position] = str(len(runs))
        for name, values in by_name.items():
            if isinstance(values[0], str):
                table[name][position] = " and ".join(sorted(set(map(str, values))))
            else:
                table[name][position] = float(f"{np.mean(np.array(values, float)):.3g}")
    return dict(table)


def _of_design(model: FmriModel, run: Run) -> dict[str, Trait]:
    """Those that the run itself shows, so that simulated and older cohorts have them too."""
    design, names = run.design, model.network.inputs
    idle = [name for name, values in zip(names, design.inputs.T, strict=True) if not values.any()]
    centring = "centred" if design.is_centred(model.steps_per_scan) else "as given"
    # The range of the response that an input would evoke hardly depends on the number of events.
    responses = regressors(run, model.steps_per_scan, np.zeros(1))[0]
    sizes = np.ptp(responses, axis=0) * design.tr / model.steps_per_scan
    return {
        TR: f"{design.tr:.3g} s",
        "echo time": f"{design.te:.2g} s",
        READING: design.slice_times.mean() / design.tr,
        SCANS: design.scans,
        "number of confounds and drift terms": run.nuisance.shape[1],
        IDLE: ", ".join(idle) or "none",
        "centring of the inputs": centring if sizes.any() else None,
        **{f"{INPUT_SIZE} '{name}'": size or None for name, size in zip(names, sizes, strict=True)},
    }


def run_table(cohort: Cohort[FmriModel]) -> Columns:
    """What was made of each run: its timing, what was projected out, and how it was rescaled."""
    regions = cohort.model.network.regions
    pairs = [(subject, run) for subject in cohort.subjects for run in subject.runs]
    keys: Columns = {
        "participant_id": [subject.id for subject, _ in pairs],
        "run": [run.name or None for _, run in pairs],
        "scans": [run.design.scans for _, run in pairs],
        "nuisance_rank": [run.design.scans - run.degrees_of_freedom for _, run in pairs],
        "tr": [run.design.tr for _, run in pairs],
        "te": [run.design.te for _, run in pairs],
    }
    return crossed(
        keys,
        {"region": regions},
        slice_time=[run.design.slice_times for _, run in pairs],
        scale=[np.broadcast_to(run.scale, len(regions)) for _, run in pairs],
        autocorrelation=[
            np.zeros(len(regions)) if run.autocorrelation is None else run.autocorrelation
            for _, run in pairs
        ],
    )
