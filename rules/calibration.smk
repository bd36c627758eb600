from hugedcm.workflow.calibration import CalibrationPlan

trials = CalibrationPlan(plan, workflow_folder() / "config" / "studies")


# A user's study may be named `calibration`, and then has a restarts.tsv in the same place.
ruleorder: select_model > tabulate_calibration


rule calibrate:
    """A batch of seeded cohorts under one condition."""
    input:
        lambda wildcards: plainly(trials.inputs)(wildcards.experiment, wildcards.stem),
        kernels=ancient(FMRI_KERNELS),
    output:
        trials.file("draws", "{experiment}", "{stem}.json"),
    log:
        trials.file("logs", "{experiment}", "{stem}.log"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(1500),
        runtime=doubling(30),
    params:
        job=lambda wildcards: plainly(trials.job)(wildcards.experiment, wildcards.stem),
    script:
        "../scripts/calibrate.py"


rule tabulate_calibration:
    """One experiment's rates, by condition."""
    input:
        lambda wildcards: trials.batches(wildcards.experiment),
    output:
        trials.file("{experiment}.tsv"),
    log:
        trials.file("logs", "{experiment}.log"),
    wildcard_constraints:
        experiment=trials.experiments(),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(600),
        runtime=doubling(10),
    script:
        "../scripts/tabulate_calibration.py"


rule draw_calibration:
    """False alarms and power."""
    input:
        rates=trials.batches("error_rates"),
        grid=trials.batches("grid"),
    output:
        report(
            trials.file("error_rates.png"),
            caption="../report/calibration.rst",
            category="Calibration",
        ),
    log:
        trials.file("logs", "draw_calibration.log"),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(600),
        runtime=doubling(10),
    script:
        "../scripts/draw_calibration.py"


rule calibration:
    input:
        trials.targets(),
        rules.draw_calibration.output,
