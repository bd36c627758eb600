"""What may differ between subjects apart from their brains, and what is done about it."""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Subject, Trait
from hugedcm.core.model import Columns
from hugedcm.core.wording import abridged, counted, listed
from hugedcm.models.fmri.circumstances import by_subject
from hugedcm.models.rdcm.model import RdcmModel, RdcmRun

logger = logging.getLogger(__name__)

LOWEST, HIGHEST = "lowest frequency with power (Hz)", "highest frequency with power (Hz)"
FEWEST_ALIKE = 3  # Fewer subjects cannot be a subgroup, so what they share needs no adjusting.
MOST_TRS = MOST_MISSING = 4  # So many are adjusted for one by one.
TR_TOLERANCE = 0.02
OTHER_FILTER = 1.6  # The ratio of two highest frequencies that chance does not give.


def usual_trs(subjects: Sequence[Subject]) -> tuple[float, ...]:
    """Those that several subjects have, the commonest first."""
    trs, found = np.array([_tr(subject) for subject in subjects]), list[float]()
    while len(trs) and len(found) < MOST_TRS:
        commonest = Counter(trs.tolist()).most_common(1)[0][0]
        alike = np.abs(trs / commonest - 1) < TR_TOLERANCE
        if found and alike.sum() < FEWEST_ALIKE:
            break
        found, trs = [*found, commonest], trs[~alike]
    return tuple(found)


def often_missing(subjects: Sequence[Subject]) -> tuple[int, ...]:
    """The regions that most subjects lack, if several do; one of any that the same ones lack."""
    missing = np.array([subject.runs[0].missing for subject in subjects])
    distinct = np.sort(np.unique(missing, axis=1, return_index=True)[1])
    ranked = distinct[np.argsort(-missing[:, distinct].sum(axis=0), kind="stable")][:MOST_MISSING]
    return tuple(int(one) for one in ranked if missing[:, one].sum() >= FEWEST_ALIKE)


def uneven(subjects: Sequence[Subject]) -> tuple[int, ...]:
    """The regions that over a tenth of the subjects lack, as long as two others remain.

    No covariate mends that: those who have them vary in directions that the others cannot.
    """
    lacking = np.sum([subject.runs[0].missing for subject in subjects], axis=0)
    is_uneven = lacking >= max(FEWEST_ALIKE, len(subjects) // 10 + 1)
    is_uneven[np.argsort(lacking, kind="stable")[:2]] = False
    return tuple(np.flatnonzero(is_uneven).tolist())


def adjustments(model: RdcmModel, subjects: Sequence[Subject]) -> dict[str, Array]:
    """Each usual TR, the distance of any other TR from those, and each region often missing."""
    logs, levels = np.log([_tr(one) for one in subjects]), np.log(model.usual_trs or [model.step])
    nearest = np.abs(logs[:, None] - levels).argmin(axis=1)
    found = {f"a TR of {tr:g} s": 1.0 * (nearest == n) for n, tr in enumerate(model.usual_trs) if n}
    apart = (logs - levels[nearest]) * (np.abs(logs - levels[nearest]) > TR_TOLERANCE)
    if model.has_other_trs:
        found["other TRs"] = apart
    for region in model.often_missing:
        lacking = [subject.runs[0].missing[region] for subject in subjects]
        found[f"the lack of {model.regions[region]}"] = np.array(lacking, dtype=float)
    return found


def has_other_trs(subjects: Sequence[Subject], usual: Sequence[float]) -> bool:
    trs = np.array([_tr(subject) for subject in subjects])
    return bool((np.abs(trs[:, None] / usual - 1).min(axis=1) > TR_TOLERANCE).sum() >= FEWEST_ALIKE)


def _tr(subject: Subject) -> float:
    return float(f"{np.mean([run.tr for run in subject.runs]):.4g}")


def _of_run(run: RdcmRun) -> dict[str, Trait]:
    return {
        "repetition time": f"{run.tr:.3g} s",
        "number of scans in a run": len(run.series),
        "share of censored scans": float(np.isnan(run.series).all(axis=1).mean()),
        "number of confounds and drift terms": run.nuisance.shape[1],
        "number of missing regions": int(run.missing.sum()),
        **run.circumstances,
    }


def circumstances_of(subjects: Sequence[Subject]) -> dict[str, list[Trait]]:
    """Each circumstance's value for each subject: the mean, or all categories, of its runs."""
    return by_subject([[_of_run(run) for run in subject.runs] for subject in subjects])


def run_table(model: RdcmModel, subjects: Sequence[Subject]) -> Columns:
    table = defaultdict(list)
    for subject in subjects:
        for run in subject.runs:
            missing = [
                name for name, lacks in zip(model.regions, run.missing, strict=True) if lacks
            ]
            row = {
                "participant_id": subject.id,
                "run": run.name or None,
                "scans": len(run.series),
                "censored_scans": int(np.isnan(run.series).all(axis=1).sum()),
                "tr": run.tr,
                "nuisance_rank": run.nuisance.shape[1],
                "lowest_hz": run.circumstances.get(LOWEST),
                "highest_hz": run.circumstances.get(HIGHEST),
                "missing_regions": ", ".join(missing) or None,
            }
            for name, value in row.items():
                table[name].append(value)
    return dict(table)


def warn_of_differences(model: RdcmModel, subjects: Sequence[Subject]) -> None:
    runs = [run for subject in subjects for run in subject.runs]
    if len(trs := sorted({float(f"{run.tr:.3g}") for run in runs})) > 1:
        done = [f"change is measured over {model.step:g} s in all"] * (model.toolbox is None)
        if len(model.usual_trs) > 1 or model.has_other_trs:
            done.append("the TR is adjusted for, along with any real difference that goes with it")
        told = listed((f"{tr:g}" for tr in trs), most=6)
        logger.warning("the runs have TRs of %s s%s", told, "".join(f"; {one}" for one in done))
    # A run that has power up to its own Nyquist frequency is not filtered, whatever its TR.
    subjects = [one for one in subjects if HIGHEST in one.runs[0].circumstances]
    if len(subjects) < 2 * FEWEST_ALIKE:
        return
    edges = np.array([subject.runs[0].circumstances[HIGHEST] for subject in subjects], float)
    edges = edges.clip(max=min(0.5 / model.step, model.band[1] if model.band else np.inf))
    lower = edges * OTHER_FILTER < np.sort(edges)[-FEWEST_ALIKE]
    if lower.sum() >= FEWEST_ALIKE:
        logger.warning(
            "%s (%s) have no power above %.2g Hz, but others do, which can pass for subgroups; "
            "filter all alike, or set model.band",
            counted(int(lower.sum()), "subject"),
            abridged([one.id for one, low in zip(subjects, lower, strict=True) if low], 4),
            edges[lower].max(),
        )
