rule cohorts:
    input:
        plan.targets("cohorts"),


rule tables:
    input:
        plan.targets("tables"),


rule figures:
    input:
        plan.targets("figures"),
