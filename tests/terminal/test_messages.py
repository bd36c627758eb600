import logging

from hugedcm.core.notices import noticing
from hugedcm.terminal.messages import condensed, say, tell_errors

NAMES = ["ann", "bo", "cy", "di", "ed", "flo", "gus"]


def lacking(name, run, table="events"):
    return f"{name}, run-{run}: /data/{name}/{name}_run-{run}_{table}.tsv: has no column 'onset'"


def errors(capsys, problems, **options):
    tell_errors(problems, **options)
    return capsys.readouterr().err.splitlines()


def test_what_many_runs_share_takes_two_lines(capsys):
    problems = [lacking(name, run) for name in NAMES for run in (1, 2)]
    first, rest = errors(capsys, problems)
    assert first == f"error: {problems[0]}"
    assert rest.startswith("  The same for 13 more: ann, run-2; bo, run-1;") and "--verbose" in rest
    assert errors(capsys, problems, in_full=True) == [f"error: {one}" for one in problems]


def test_problems_that_differ_are_all_told(capsys):
    problems = [lacking("ann", 1, table) for table in ("events", "confounds", "series")]
    problems += [f"{name}: row {row} is short" for row, name in enumerate(NAMES[:5])]
    problems += [f"study.yaml: data.{key}: is missing" for key in ("tr", "te", "events")]
    problems += [f"ann: region 'V{number}': is empty" for number in range(3)]
    assert errors(capsys, problems) == [f"error: {one}" for one in problems]


def test_many_that_differ_only_in_numbers_are_joined_and_say_so(capsys):
    problems = [f"{name}: has {190 + more} rows" for more, name in enumerate(NAMES)]
    first, rest = errors(capsys, problems)
    assert first == "error: ann: has 190 rows"
    assert rest.startswith("  Likewise, with their own numbers, for 6 more: bo; cy;")


def test_warnings_of_a_kind_take_one_line_and_keep_their_number():
    with noticing() as notices:
        logging.getLogger("hugedcm").warning("no events")
        for name in NAMES:
            logging.getLogger("hugedcm").warning("%s moved", name)
    from_jobs = [f"{name}: {count} voxels are constant" for count, name in enumerate(NAMES[:3])]
    assert condensed([*notices.brief(), *from_jobs]) == [
        "no events",
        "ann moved (and 6 more like this)",
        "ann: 0 voxels are constant (and 2 more like this)",
    ]


def test_users_text_cannot_steer_the_terminal(capsys):
    say("sub\x1b[2J-01\r")
    assert capsys.readouterr().out == "sub?[2J-01?\n"
