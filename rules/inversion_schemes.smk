from hugedcm.workflow import schemes

SCHEMES = plan.file("inversion_schemes")
SCHEME_STUDY = Path(workflow.basedir, "config", "studies", "two_region.yaml")


rule run_scheme_experiment:
    """One check of the variational answers, by sampling or global optimisation."""
    input:
        kernels=ancient(FMRI_KERNELS),
    output:
        f"{SCHEMES}/runs/{{experiment}}.json",
    log:
        f"{SCHEMES}/logs/{{experiment}}.log",
    wildcard_constraints:
        experiment="|".join(schemes.EXPERIMENTS),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(1500),
        runtime=doubling(30),
    params:
        job=lambda wildcards: schemes.experiment_settings(
            plan, wildcards.experiment, SCHEME_STUDY
        ),
    script:
        "../scripts/run_scheme_experiment.py"


rule summarise_schemes:
    """The methods' ranking, and the errors of F."""
    input:
        expand(rules.run_scheme_experiment.output, experiment=schemes.EXPERIMENTS),
    output:
        **{name: f"{SCHEMES}/{name}.tsv" for name in schemes.TABLES},
        estimates=report(
            f"{SCHEMES}/estimates.png",
            caption="../report/scheme_estimates.rst",
            category="Inversion schemes",
        ),
        differences=report(
            f"{SCHEMES}/differences.png",
            caption="../report/scheme_differences.rst",
            category="Inversion schemes",
        ),
    log:
        f"{SCHEMES}/logs/summarise_schemes.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(600),
        runtime=doubling(10),
    script:
        "../scripts/summarise_schemes.py"


rule inversion_schemes:
    input:
        rules.summarise_schemes.output,
