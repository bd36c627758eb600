"""The verdicts on the paper's claims follow the numbers."""

import json

import pandas as pd

from hugedcm.validation.lomakina2015.claims import claims
from hugedcm.validation.lomakina2015.findings import OptimiserResults
from hugedcm.validation.lomakina2015.summary import summarise_study

SECONDS = {"QN": 1.4, "GP": 8, "MH": 106, "default": 3}


def rows(stuck_in, seconds):
    """Model 1 is the best by 3 nats in 12 subjects, and 2 in 4. QN loses 5 in a third of one."""
    for variant in range(1, 10):
        for method in SECONDS:
            for subject in range(16):
                loss = 5 * (method == "QN" and variant == stuck_in and subject % 3 == 1)
                height = 3.0 * (variant == (1 if subject < 12 else 2)) - loss
                names = {"priors": "toolbox", "variant": str(variant), "method": method, "run": 1}
                values = dict.fromkeys(["log_joint", "free_energy", "sampled_evidence"], height)
                yield names | values | {"seconds": seconds[method], "psrf": 1.08, "its_error": 0.1}


def verdicts(*arguments):
    return [one.verdict for one in claims(OptimiserResults(list(rows(*arguments))))]


def test_results_like_the_papers_reproduce_it_and_others_do_not():
    yes, no, unknown = "reproduced", "not reproduced", "not testable"
    assert verdicts(1, SECONDS) == [yes] * 7 + [unknown] * 2 + [yes] * 2
    assert verdicts(4, SECONDS | {"GP": 100}) == [
        yes,
        no,
        no,
        yes,
        no,
        yes,
        no,
        *[unknown] * 2,
        no,
        no,
    ]


def test_the_summary_counts_the_fits_that_fall_short(tmp_path):
    (run := tmp_path / "optimisers-simulated.json").write_text(json.dumps(list(rows(1, SECONDS))))
    outputs = {name: tmp_path / f"{name}.tsv" for name in ("claims", "table_6", "evidence")}
    summarise_study([run], outputs | {f"figure_{n:02d}": tmp_path / f"{n}.png" for n in (8, 9, 10)})
    methods = pd.read_csv(outputs["table_6"], sep="\t").set_index("method")
    assert methods.short_of_best.to_dict() == {"QN": 5, "GP": 0, "MH": 0, "default": 0}
    assert methods.note.str.contains("not public").all()
