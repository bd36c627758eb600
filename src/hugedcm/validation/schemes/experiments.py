"""Running one experiment, and keeping its rows for the tables and figures."""

import json
from collections.abc import Callable, Iterator
from pathlib import Path

from hugedcm.analysis.cohorts import study_from
from hugedcm.io.atomic import write_text
from hugedcm.validation.schemes.evidences import compare_clusters, compare_networks
from hugedcm.validation.schemes.optimisers import Row, compare_methods, search_sinc
from hugedcm.validation.schemes.settings import InversionSchemes


def run_experiment(name: str, param: str, output: Path) -> None:
    given = json.loads(param)
    settings = InversionSchemes.model_validate(given["settings"])
    experiments: dict[str, Callable[[InversionSchemes], Iterator[Row]]] = {
        "sinc": search_sinc,
        "comparison": compare_methods,
        "networks": compare_networks,
        "cohorts": lambda settings: compare_clusters(settings, study_from(given["study"])),
    }
    write_text(output, json.dumps(list(experiments[name](settings))))
