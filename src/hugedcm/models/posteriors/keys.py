"""What a study file may say under `subject_model: posteriors`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from hugedcm.core.wording import suggestion
from hugedcm.io.section import Section
from hugedcm.models.fmri.keys.data import FmriData
from hugedcm.study.inversion import Inversion, Priors

BY_PARAMETER = ("cluster_mean", "cluster_variance", "effect_variance")
# The keys that have a meaning for estimates that were made elsewhere.
PLAIN_KEYS = ("name", "note", "subject_model", "preset")
SECTION_KEYS = {
    "data": ("participants", "id_column", "label", "exclude", "dcm", "gcm"),
    "priors": ("concentration", "cluster_strength", "degrees_of_freedom", *BY_PARAMETER),
    "inversion": (
        *("scheme", "clusters", "restarts", "seed", "null_draws"),
        *("covariates", "covariate_effects", "unclustered"),
    ),
}
_SECTIONS: dict[str, type[Section]] = {"data": FmriData, "priors": Priors, "inversion": Inversion}
_UNDER = "under 'subject_model: posteriors'"


def key_problems(given: Mapping[str, Any], known: Sequence[str]) -> Iterator[str]:
    """Keys of the file's content that only a fit to time series could honour.

    `known` are a study's top-level keys. Unknown ones are left to their section, which can say
    what was probably meant.
    """
    idle = [key for key in known if key not in (*PLAIN_KEYS, *SECTION_KEYS)]
    refused = [key for key in idle if given.get(key) is not None]
    sections = {key: given[key] for key in SECTION_KEYS if isinstance(given.get(key), Mapping)}
    for name, section in sections.items():
        idle = [key for key in _SECTIONS[name].model_fields if key not in SECTION_KEYS[name]]
        refused += [f"{name}.{key}" for key in idle if section.get(key) is not None]
    for key in refused:
        yield f"{key}: is not used {_UNDER}, which takes SPM's estimates as they are; remove it"
    for key, value, only in (
        ("preset", given.get("preset"), "default"),
        ("inversion.scheme", sections.get("inversion", {}).get("scheme"), "collapsed"),
    ):
        if value not in (None, only):
            yield f"{key}: must be '{only}' {_UNDER}, not {value!r:.60}"
    data = sections.get("data")
    if data is not None and data.get("gcm") is None and data.get("dcm") is None:
        yield f"data: 'gcm' or 'dcm' must name SPM's estimates {_UNDER}"


def clustered(couplings: Mapping[str, str], inversion: Inversion) -> dict[str, str]:
    """Of the connectivity parameters, with their kinds by name, those that shape the clusters."""
    left_out = set(inversion.unclustered)
    return {name: kind for name, kind in couplings.items() if not {name, kind} & left_out}


def parameter_problems(
    couplings: Mapping[str, str], inversion: Inversion, priors: Priors
) -> Iterator[str]:
    """Where the study names a parameter that is not among these, or leaves none to cluster."""
    if not couplings:
        yield "data: no connectivity parameter is free in these DCMs, so none can be clustered"
        return
    if not (chosen := clustered(couplings, inversion)):
        yield "inversion.unclustered: no parameter is left to cluster"
        return
    named = [("inversion.unclustered", inversion.unclustered, "connectivity", couplings)]
    named += [(f"priors.{key}", getattr(priors, key), "clustered", chosen) for key in BY_PARAMETER]
    for key, names, what, among in named:
        known = dict.fromkeys([*among.values(), *among])
        for name in names if isinstance(names, Mapping | list) else ():
            if name not in known:
                yield f"{key}: there is no {what} parameter '{name}'; {suggestion(name, known)}"
    yield from size_problems(priors, len(chosen))


def size_problems(priors: Priors, size: int) -> Iterator[str]:
    """Where the priors do not suit so many clustered parameters, of any subject model."""
    if (dof := priors.degrees_of_freedom) and dof <= size + 1:
        yield f"priors.degrees_of_freedom: must be above {size + 1} for this model, not {dof:g}"
