"""A record of what a study did to its data, and whether two models' parameters mean the same."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from hugedcm.models.fmri.model import FmriModel

if TYPE_CHECKING:
    from hugedcm.models.fmri.study import FmriStudy


# These say where the subjects come from, and so may differ between two cohorts of one design.
_SOURCE_KEYS = {
    *("participants", "id_column", "label", "exclude", "timeseries", "bold", "bids", "dcm", "gcm"),
    *("spm", "vois", "ignore_dcm_variant", "region_columns", "events", "event_columns"),
    "confounds",
}
_LONGEST_VALUE = 200  # Characters of JSON.
SUBJECTS = "subjects"


# Of `FmriModel.settings`. These change what a parameter measures.
CENTRED, SHRUNK, AMPLITUDES = "inputs centred", "range shrunk to 4", "inputs with amplitudes"
# For each input with events that have no duration, how much of it one of them counts as.
IMPULSES, ONE_SECOND, ONE_STEP = "area of an event without duration", "1 s", "one Euler step"
_REMEDIES = {CENTRED: "model.center_inputs", SHRUNK: "data.rescale", AMPLITUDES: "data.inputs"}
# These change what is fitted, and with it the estimates' errors.
_PREPARATION_KEYS = (
    *("data.inputs", "data.confounds", "data.summary", "data.confound_choice"),
    *("data.high_pass", "data.detrend", "data.noise"),
)


def treatment_of(study: "FmriStudy") -> dict[str, Any]:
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


def differences(fitted: FmriModel, given: FmriModel) -> Iterator[str]:
    """Why the fitted model's parameters are not the given one's, as clauses about the latter."""
    old, new = fitted.network, given.network
    if old.regions != new.regions:
        yield f"its regions are {', '.join(new.regions)}, and not {', '.join(old.regions)}"
        return
    yield from (f"it lacks {name}" for name in old.names if name not in new.names)
    yield from (f"it adds {name}" for name in new.names if name not in old.names)
    if {*old.names} == {*new.names} and old.inputs != new.inputs:
        yield f"its inputs come as {', '.join(new.inputs)}, and not {', '.join(old.inputs)}"
    yield from equation_differences(fitted, given)
    for key, remedy in _REMEDIES.items():
        yield from (f"{text} ({remedy})" for text in setting_differences(fitted, given, [key]))
    for name, own, other in _impulse_areas(fitted, given):
        if own and other and own != other:
            yield (
                f"events of input '{name}' without duration count as {own}, and not {other}; "
                "give the input a `duration` in both studies (data.inputs)"
            )


def doubts(fitted: FmriModel, given: FmriModel) -> Iterator[str]:
    """What leaves the parameters' meaning alone, but may make their estimates hard to compare."""
    for what, model in ("fit", fitted), ("cohort", given):
        if not model.settings:
            yield (
                f"the {what} does not record how its data were prepared; see that "
                f"{', '.join(_REMEDIES.values())} are the same for fit and cohort"
            )
    for text in setting_differences(fitted, given, _PREPARATION_KEYS):
        yield f"the cohort was prepared otherwise than the fit's: {text}"
    for name, own, other in _impulse_areas(fitted, given):
        if {own, other} == {ONE_SECOND, None}:
            yield (
                f"the events of input '{name}' have no duration in the "
                f"{'cohort' if own else 'fit'}, and count as {ONE_SECOND}, but last in the "
                f"{'fit' if own else 'cohort'}; see that both mean the same (data.inputs)"
            )


def _impulse_areas(
    fitted: FmriModel, given: FmriModel
) -> Iterator[tuple[str, str | None, str | None]]:
    """Each input's in the given model and in the fitted one, if both record them."""
    if IMPULSES in fitted.settings and IMPULSES in given.settings:
        own, other = given.settings[IMPULSES], fitted.settings[IMPULSES]
        yield from ((name, own.get(name), other.get(name)) for name in given.network.inputs)


def equation_differences(wanted: FmriModel, given: FmriModel) -> Iterator[str]:
    if any(getattr(wanted, key) != getattr(given, key) for key in ("log_self", "rho", "bilinear")):
        yield "it has the equations of another preset"
    for section, key in ("model", "steps_per_scan"), ("data", "field_strength"):
        if (own := getattr(given, key)) != (other := getattr(wanted, key)):
            yield f"{section}.{key} is {own:g}, and not {other:g}"


def setting_differences(wanted: FmriModel, given: FmriModel, keys: Iterable[str]) -> Iterator[str]:
    """A setting that either model does not record is passed over."""
    for key in keys:
        if key in wanted.settings and key in given.settings:
            own, other = given.settings[key], wanted.settings[key]
            if own != other:
                own, other = (json.dumps(one, ensure_ascii=False) for one in (own, other))
                yield f"'{key}' is {own}, and not {other}"
