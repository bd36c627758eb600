"""Keeping users' text as text in the commands by which Snakemake starts cluster jobs.

Those commands hold ids, the study's name and the output folder. Snakemake quotes them as Python
would, not as a shell needs, and its plugins add double quotes, within which `$(...)` runs. No
setting mends all of that, so the functions concerned are wrapped here, for every rule.
"""

import os
import re
import shlex
import sys
from functools import cache
from typing import Any

from snakemake.dag import DAG
from snakemake_interface_common.exceptions import WorkflowError
from snakemake_interface_executor_plugins import utils
from snakemake_interface_executor_plugins.executors import real, remote

from hugedcm.workflow.wrapping import wrap

_LIVE_IN_DOUBLE_QUOTES = re.compile(r'[$`"\\\n]')
_SLURM, _GENERIC = "snakemake_executor_plugin_slurm", "snakemake_executor_plugin_cluster_generic"


@cache
def quote_job_commands() -> None:
    """The Snakefile calls this, so it holds in the planner and in the Snakemake of each job."""
    wrap(utils, "format_cli_value", _shell_word)
    wrap(real, "encode_target_jobs_cli_args", _encode_wildcards)
    wrap(DAG, "init", _decode_wildcards)
    wrap(real.RealExecutor, "format_job_exec", _job_command)
    wrap(remote.RemoteExecutor, "run_job_pre", _refuse_if_unsure)
    wrap(remote.RemoteExecutor, "tmpdir", _script_folder)
    if _SLURM in sys.modules:
        wrap(sys.modules[_SLURM], "get_submit_command", _literal_log_folder)


def _shell_word(original: Any, value: Any, quote: bool = False, base64_encode: bool = False) -> str:
    if not (isinstance(value, str) and quote) or base64_encode:
        return original(value, quote=quote, base64_encode=base64_encode)
    would_be_an_option = value.startswith("-") and os.path.lexists(value)
    return shlex.quote("./" * would_be_an_option + str(value))


def _encode_wildcards(original: Any, targets: list[Any]) -> list[str]:
    """A job splits its wildcards at commas, and strips them of quotes."""

    def encoded(value: str) -> str:
        return utils.encode_as_base64(value) if re.search(r""",|^['"]|['"]$""", value) else value

    return original(
        [
            utils.TargetSpec(rule, {name: encoded(str(one)) for name, one in wildcards.items()})
            for rule, wildcards in targets
        ]
    )


def _decode_wildcards(original: Any, dag: Any, *arguments: Any, **options: Any) -> Any:
    decoded = utils.maybe_base64(None)
    for _, wildcards in dag.workflow.dag_settings.target_jobs:
        wildcards.update({name: decoded(value) for name, value in wildcards.items()})
    return original(dag, *arguments, **options)


def _job_command(original: Any, executor: Any, job: Any) -> str:
    # Without -P, a random.py in the working folder would be imported for the standard module.
    python = executor.get_python_executable()
    command = original(executor, job).replace(
        f"{python} -m snakemake", f"{shlex.quote(python)} -P -m snakemake"
    )
    settings = executor.workflow.executor_settings
    if _is_plain_slurm(executor) and not settings.pass_command_as_script:
        # The plugin writes --wrap="...", and escapes only the double quotes.
        return re.sub(r"[$`\\]", r"\\\g<0>", command)
    return command


def _is_plain_slurm(executor: Any) -> bool:
    return type(executor).__module__ == _SLURM and not executor.array_jobs


def _refuse_if_unsure(original: Any, executor: Any, job: Any) -> None:
    """How many shells read the commands of any other executor is not known."""
    if not (_is_plain_slurm(executor) or type(executor).__module__ == _GENERIC):
        wildcards = [one for _, own in job.get_target_spec() for one in own.values()]
        files = [*executor.workflow.overwrite_configfiles, *job.get_wait_for_files()]
        for text in map(str, [executor.workflow.workdir_init, *wildcards, *files]):
            if found := re.search(f"{_LIVE_IN_DOUBLE_QUOTES.pattern}|'", text):
                raise WorkflowError(
                    f"{text}: a shell might act on the {found[0]!r} in this name; rename it, or "
                    "use the profile slurm (without job arrays) or generic"
                )
    original(executor, job)


def _script_folder(original: Any, executor: Any) -> str:
    """The generic plugin puts a job script's path in double quotes."""
    folder = original(executor)
    return os.path.relpath(folder) if _LIVE_IN_DOUBLE_QUOTES.search(folder) else folder


def _literal_log_folder(original: Any, job: Any, given: Any, *others: Any, **options: Any) -> str:
    """Slurm takes % in the path of a log for a placeholder, unless the path has a backslash."""
    folder, name = os.path.split(given["slurm_logfile"])
    special = "\\" if "\\" in folder else "%"
    log = f"{folder.replace(special, 2 * special)}/{name}"
    return original(job, given | {"slurm_logfile": log}, *others, **options)
