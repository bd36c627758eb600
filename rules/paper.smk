from hugedcm.workflow import yao2018 as paper_targets

reproduction = plainly(paper_targets.Reproduction)(plan)

if plan.config.paper:

    include: "paper_results.smk"
    include: "paper_replicates.smk"


rule paper:
    input:
        reproduction.targets(),
