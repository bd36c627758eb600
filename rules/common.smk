import sys
from functools import wraps
from pathlib import Path

from hugedcm.core.errors import InputError
from hugedcm.workflow import resources as needs
from hugedcm.workflow.caches import forget_outdated, redirect_caches
from hugedcm.workflow.events import report_events
from hugedcm.workflow.launch import workflow_folder
from hugedcm.workflow.plan import Plan
from hugedcm.workflow.quoting import quote_job_commands
from hugedcm.workflow.wakeups import keep_one_timer
from hugedcm.workflow.workers import reuse_processes


def plainly(function):
    """End on bad input with its message alone."""

    @wraps(function)
    def guarded(*arguments):
        try:
            return function(*arguments)
        except InputError as error:
            sys.exit("\n".join(f"error: {problem}" for problem in error.problems))

    return guarded


config_source = Path([*workflow.configfiles, "the configuration"][0])
plan = plainly(Plan)(config, config_source, workflow.is_main_process)
for name, study in plan.studies.items():
    if not study.simulation:
        plainly(plan.cohort_files)(name)
redirect_caches(plan.output)
quote_job_commands()
reuse_processes()
keep_one_timer()
report_events(workflow)

STUDY = plan.file("{study}")
LOGS = f"{STUDY}/logs"
FMRI_KERNELS = plan.file(".kernels_fmri")
ENVIRONMENT = "../envs/hugedcm.yaml"
if workflow.is_main_process:
    for marker in list(plan.output.glob(".kernels_*")):
        forget_outdated(marker, workflow_folder())


wildcard_constraints:
    study=plan.names(),
    k=r"\d+",
    first=r"\d+",
    last=r"\d+",
    stem=r"[^/]+",


def of_study(method, *arguments):
    """An input or params function that calls a method of the plan for the job's study."""
    return lambda wildcards: plainly(method)(wildcards.study, *arguments)


def cohort_memory(wildcards, input, threads, attempt):
    return needs.memory_mb(input.cohort, attempt, threads)


def cohort_minutes(wildcards, input, attempt):
    return needs.minutes(input.cohort, attempt, inversions=0.2)


def doubling(amount):
    return lambda wildcards, attempt: amount * 2 ** (attempt - 1)


def input_memory(wildcards, input, attempt):
    """For jobs that read tables. Images are streamed, so the cap is seldom reached."""
    return (1000 + min(int(10 * input.size_mb), 4000)) * 2 ** (attempt - 1)


def renders(study):
    return getattr(study, "is_rendered", False)


def after_rendering(name):
    """The rendered images, if the study has any. Until they exist, its runs are not known."""
    if plan.is_rendered(name):
        return [checkpoints.render_images.get(study=name).output.bids]
    return []


def extraction_inputs(wildcards):
    rendered = after_rendering(wildcards.study)
    return rendered + plainly(plan.extraction_inputs)(wildcards.study, wildcards.stem)


def extracted(pattern):
    def files(wildcards):
        after_rendering(wildcards.study)
        stems = plan.image_stems(wildcards.study)
        return [plan.file(wildcards.study, pattern.format(stem)) for stem in stems]

    return files


def restart_minutes(wildcards, input, attempt):
    restarts = int(wildcards.last) - int(wildcards.first) + 1
    return needs.minutes(input.cohort, attempt, inversions=1 + restarts)


def shared_minutes(wildcards, input, attempt):
    starts = plan.studies[wildcards.study].recipe()["settings"]["shared_starts"]
    return needs.minutes(input.cohort, attempt, inversions=starts)


def verdict_minutes(wildcards, input, attempt):
    draws = plan.studies[wildcards.study].inversion.null_draws
    return needs.minutes(input.cohort, attempt, inversions=1 + draws / 20)


def shown(file, caption, subcategory):
    return report(
        f"{STUDY}/{file}",
        caption=f"../report/{caption}.rst",
        category="{study}",
        subcategory=subcategory,
    )


def drawn(name, stem, prefix, caption, subcategory):
    """The output for a figure that only some subject models have."""
    return {name: shown(f"{prefix}{stem}.png", caption, subcategory)} if stem else {}
