from snakemake.utils import min_version

min_version("9.0")


if not config.keys() & {"studies", "data"}:

    configfile: "config/config.yaml"


report: "report/workflow.rst"


include: "rules/common.smk"
include: "rules/simulate.smk"
include: "rules/extract.smk"
include: "rules/load.smk"
include: "rules/invert.smk"
include: "rules/select.smk"
include: "rules/figures.smk"
include: "rules/subjects.smk"
include: "rules/mcmc.smk"
include: "rules/group.smk"
include: "rules/checks.smk"
include: "rules/hgf.smk"
include: "rules/reports.smk"
include: "rules/paper.smk"
include: "rules/friston2016.smk"
include: "rules/calibration.smk"
include: "rules/inversion_schemes.smk"
include: "rules/targets.smk"


rule all:
    default_target: True
    input:
        plan.targets("cohorts", "tables", "figures"),
        rules.mcmc.input,
        rules.group.input,
        rules.checks.input,
        rules.reports.input,
        rules.paper.input,
