"""CPU time of a whole analysis under the default scheme: beside `ascent`, and as the cohort grows.

Name the parts to run, `real` and `growth`; by default both.
"""

from measuring import REPOSITORY, SHARED, show, study_and_cohort

# isort: split
import sys
import time

from scaling import more_subjects

from hugedcm.checks.verdicts import fit_study
from hugedcm.huge.selection import assessor
from hugedcm.models.fmri.likelihood import compile_kernels
from hugedcm.study.document import changed
from hugedcm.study.reading import read_study
from hugedcm.validation.calibration.cohorts import as_recorded, with_defaults

ROUNDS = 1


def cpu_seconds(work, *arguments):
    start = time.process_time()
    result = work(*arguments)
    return time.process_time() - start, result


def analyse(cohort, study, draws):
    """The seconds for the fits and the verdict, and for the same with simulated cohorts."""
    seconds, fits = cpu_seconds(fit_study, cohort, study)
    each = [cpu_seconds(assessor([*fits.values()]).assess, count)[0] for count in draws]
    return [seconds + own for own in each]


def real():
    if not SHARED.exists():
        show("Real cohorts", f"skipped: no {SHARED}")
        return
    for name in "semantic_laterality", "planted/moderate":
        study, cohort = study_and_cohort(SHARED / "data" / name / "study.yaml")
        ascent = changed(study, {"inversion": {"scheme": "ascent"}})
        rounds = [
            [cpu_seconds(fit_study, cohort, ascent)[0], *analyse(cohort, study, (0, 99))]
            for _ in range(ROUNDS)
        ]
        base, without, whole = map(min, zip(*rounds, strict=True))
        show(f"{name}: the fits of `ascent`", f"{base:.1f} s")
        show(f"{name}: fits and verdict", f"{without:.1f} s, {without / base:.2f} x")
        show(f"{name}: with the p-value", f"{whole:.1f} s, {whole / base:.2f} x")


def growth():
    before = None
    for factor in 1, 10, 100:
        source = read_study(REPOSITORY / "config/studies/three_region.yaml", more_subjects(factor))
        study = with_defaults(source, {})
        [seconds] = analyse(as_recorded(source, study), study, [0])
        show(f"{80 * factor} subjects", f"{seconds:.1f} s, {seconds / (before or seconds):.1f} x")
        before = seconds


if __name__ == "__main__":
    compile_kernels()
    for part in sys.argv[1:] or ["real", "growth"]:
        {"real": real, "growth": growth}[part]()
