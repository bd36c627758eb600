"""What a study does to its data, as a record that cohorts and fits carry with them."""

import hashlib
import json
from typing import Any

from hugedcm.models.fmri.study import FmriStudy

# These say where the subjects come from, and so may differ between two cohorts of one design.
_SOURCE_KEYS = {
    *("participants", "id_column", "label", "exclude", "timeseries", "bold", "bids", "dcm", "gcm"),
    *("spm", "vois", "ignore_dcm_variant", "region_columns", "events", "event_columns"),
    "confounds",
}
_LONGEST_VALUE = 200  # Characters of JSON.
SUBJECTS = "subjects"


def treatment_of(study: FmriStudy) -> dict[str, Any]:
    """Every setting that decides the cohort but for the network, by its key and with its default
    written out. Those that say where the subjects come from share one checksum, `SUBJECTS`.
    """
    data = study.data.model_dump(mode="json", exclude=_SOURCE_KEYS)
    given = study.data.model_dump(mode="json", exclude_defaults=True)
    data |= {key: given[key] for key in data.keys() & given.keys()}
    data |= {"detrend": study.detrending, "rescale": study.rescaling, "noise": study.noise}
    data["confounds"] = study.data.confounds is not None
    if study.preset == "toolbox":  # It fixes these.
        del data["te"], data["field_strength"]
    centred = study.model.center_inputs
    if study.data.source not in ("dcm", "gcm"):  # These files have their own default.
        centred = bool(centred)
    source = {key: given[key] for key in given.keys() & _SOURCE_KEYS} | study.given("simulation")
    return {
        "preset": study.preset,
        "model.center_inputs": centred,
        **{f"data.{key}": _brief(value) for key, value in data.items()},
        SUBJECTS: _checksum(source),
    }


def _brief(value: Any) -> Any:
    return value if len(json.dumps(value)) <= _LONGEST_VALUE else f"checksum {_checksum(value)}"


def _checksum(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]
