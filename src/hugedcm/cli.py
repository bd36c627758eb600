"""The `hugedcm` command."""

import argparse
import shlex
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from importlib.metadata import version
from pathlib import Path

from hugedcm.core.errors import InputError
from hugedcm.core.notices import noticing
from hugedcm.terminal.messages import say, tell_errors, tell_warnings
from hugedcm.workflow.garbage import collect_seldom


def main(arguments: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if arguments is None else arguments)
    end = words.index("--") if "--" in words else len(words)
    options = _parser().parse_args(words[:end])
    options.snakemake = words[end + 1 :]
    try:
        return options.command(options) or 0
    except InputError as error:
        tell_errors(error.problems, options.verbose)
    except OSError as error:
        print(f"error: {error.filename or 'system'}: {error.strerror or error}", file=sys.stderr)
    except KeyboardInterrupt:
        return 130
    return 1


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="hugedcm",
        description="Find subgroups of people by models of their brain connectivity or learning.",
    )
    parser.add_argument("--version", action="version", version=version("hugedcm"))
    parser.set_defaults(verbose=False)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    init = commands.add_parser("init", help="write a commented study file to start from")
    init.add_argument("source", type=Path, nargs="?", help="a folder of data, or a GCM file")
    init.add_argument(
        "--model", help="fmri, rdcm, erp, hgf or posteriors (default: what suits the source)"
    )
    init.add_argument("--out", type=Path, default=Path("study.yaml"), help="default: study.yaml")
    init.set_defaults(command=_init)

    check = commands.add_parser("check", help="read and validate a study; compute nothing")
    check.add_argument("study", type=Path, help="the study file")
    check.add_argument("--verbose", action="store_true", help="repeat what many runs share")
    check.set_defaults(command=_check)

    run = commands.add_parser(
        "run", help="run a study", epilog="What follows -- goes to Snakemake."
    )
    run.add_argument("study", type=Path, help="the study file")
    run.add_argument("--out", type=Path, default=Path("results"), help="results go to OUT/<name>/")
    run.add_argument("--cores", type=_cores, default="all", help="how many to use (default: all)")
    run.add_argument("--profile", help="slurm, generic, or the folder of a Snakemake profile")
    run.add_argument("--verbose", action="store_true", help="show Snakemake's own output")
    run.set_defaults(command=_run)

    predict = commands.add_parser("predict", help="assign new subjects under a stored fit")
    predict.add_argument("fit", type=Path, help="a K<k>/posterior.npz, which is left as it is")
    predict.add_argument("study", type=Path, help="a study file for the new subjects")
    predict.add_argument("--out", type=Path, default=Path("predictions.tsv"), help="the table")
    predict.set_defaults(command=_predict)

    examples = commands.add_parser("examples", help="write out the papers' studies")
    examples.add_argument("folder", type=Path, help="where to put them")
    examples.set_defaults(command=_examples)
    return parser


def _cores(text: str) -> str:
    if text != "all" and not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"must be a number from 1 or 'all', not '{text}'")
    return text


@contextmanager
def _warnings_shown(options: argparse.Namespace, only_on_error: bool = False) -> Iterator[None]:
    is_wanted = not only_on_error
    with noticing() as notices:
        try:
            yield
        except InputError:
            is_wanted = True  # A warning often explains an error.
            raise
        finally:
            if is_wanted:
                tell_warnings(list(notices.brief()), options.verbose)


def _check(options: argparse.Namespace) -> None:
    from hugedcm.study.checking import check_study
    from hugedcm.study.reading import read_study

    with _warnings_shown(options):
        print(check_study(read_study(options.study)), flush=True)
    print("No errors found.")


def _run(options: argparse.Namespace) -> int:
    collect_seldom()
    from hugedcm.terminal.display import showing
    from hugedcm.terminal.progress import Progress

    # All errors are told before any job is queued. The warnings are left to the jobs.
    with _warnings_shown(options, only_on_error=True), showing(Progress("Checking the study")):
        from hugedcm.study.checking import check_study
        from hugedcm.study.reading import read_study

        study = read_study(options.study)
        summary = check_study(study, screen=False)
    say(summary)

    from hugedcm.terminal.outcome import tell_outcome
    from hugedcm.terminal.watching import Watcher
    from hugedcm.workflow.launch import is_dry_run, launch

    out, extra = options.out, options.snakemake
    is_dry = is_dry_run(extra)
    # Snakemake's options may ask for a list and no run, so then there is no bar until jobs start.
    progress = Progress("" if extra else "Planning the jobs")
    is_echoed = options.verbose or is_dry or "--verbose" in extra
    watcher = Watcher(out, progress, is_echoed)
    try:
        with nullcontext() if is_echoed else showing(progress):
            code = launch(study, out, options.cores, options.profile, extra, watcher.listen)
    except KeyboardInterrupt:
        say("Interrupted. The same command goes on from here.", sys.stderr)
        raise
    if not is_dry:
        tell_outcome(study, out, watcher, code, options.verbose)
    return code


def _predict(options: argparse.Namespace) -> None:
    from hugedcm.analysis.prediction import predict_study
    from hugedcm.study.reading import read_study

    with _warnings_shown(options):
        predict_study(options.fit, read_study(options.study), options.out)
    print(f"Wrote {options.out}")


def _init(options: argparse.Namespace) -> None:
    from hugedcm.models.template import write_template

    kind = write_template(options.source, options.out, options.model)
    print(f"Wrote {options.out}, for subject_model: {kind}.")
    print(f"Edit it, then run: hugedcm check {shlex.quote(str(options.out))}")


def _examples(options: argparse.Namespace) -> None:
    from hugedcm.io.atomic import write_new
    from hugedcm.workflow.launch import workflow_folder

    shipped = sorted((workflow_folder() / "config" / "studies").glob("*.yaml"))
    write_new({options.folder / path.name: path.read_text(encoding="utf-8") for path in shipped})
    print(f"Wrote {len(shipped)} studies. Try: hugedcm run {options.folder / 'two_region.yaml'}")
