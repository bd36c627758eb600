"""How dipoles reach the channels: from a table, from a forward solution, or on a spherical head."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.errors import InputError
from hugedcm.core.wording import suggestion
from hugedcm.io.memory import store_of
from hugedcm.io.text.cells import fold, fold_value
from hugedcm.io.text.tables import read_table
from hugedcm.models.erp.network import AXES
from hugedcm.models.erp.reading.mne_files import using_mne

logger = logging.getLogger(__name__)

Position = tuple[float, float, float]

FARTHEST_POINT = 15.0  # From a source to the point that stands for it, in mm.
DEPTH = 1.0  # The least, of a source in the spherical brain.
FEWEST_ELECTRODES = 6  # To which a sphere is fitted.
HEAD_RADIUS, HEAD_RADII = 95.0, (60.0, 130.0)  # In mm.
# The height of a head's centre in MNE's head frame, in mm. In MNI space it is a little below 0.
CENTRE_HEIGHT = 40.0


@dataclass(frozen=True)
class LeadField:
    origin: str  # For messages.
    channels: tuple[str, ...]
    gain: Array  # (sources, 3, channels), in any unit and against any reference


def read_lead_field_table(path: Path, sources: Sequence[str]) -> LeadField:
    table = read_table(path, ["source", "channel", *AXES])
    values, named = table.numbers(list(AXES)), table.text("source")
    rows: dict[str, dict[str, int]] = {}
    for row, (source, channel) in enumerate(zip(named, table.text("channel"), strict=True)):
        if source is None or channel is None:
            raise table.error(row, "channel" if source else "source", "is no name")
        if rows.setdefault(source, {}).setdefault(channel, row) != row:
            raise table.error(row, "channel", f"comes twice for the source '{source}'")
    by_folded = {fold_value(source): own for source, own in rows.items()}
    chosen = [rows.get(source) or by_folded.get(fold_value(source), {}) for source in sources]
    channels = tuple(dict.fromkeys(channel for own in chosen for channel in own))
    for source, own in zip(sources, chosen, strict=True):
        if not own:
            raise InputError(f"{path}: has no source '{source}'; {suggestion(source, rows)}")
        if missing := [channel for channel in channels if channel not in own]:
            raise InputError(f"{path}: has no row for source '{source}' and channel '{missing[0]}'")
    gain = values[[[own[channel] for channel in channels] for own in chosen]]
    return LeadField(str(path), channels, gain.transpose(0, 2, 1))


def read_forward_solution(
    path: Path, sources: Sequence[str], positions: Mapping[str, Position]
) -> LeadField:
    """Its points nearest to `positions`, in mm in its MRI's frame; without them, all in order."""
    with using_mne(path, "MNE cannot read a forward solution from it") as mne:
        forward = mne.read_forward_solution(path)
        points = forward["source_rr"]
        if forward["coord_frame"] != mne.io.constants.FIFF.FIFFV_COORD_MRI:
            to_mri = mne.transforms.invert_transform(forward["mri_head_t"])
            points = mne.transforms.apply_trans(to_mri, points)
    if not positions and len(points) != len(sources):
        raise InputError(
            f"{path}: has {len(points):,} points for {len(sources)} sources; say where the sources "
            "are, in 'model.positions'"
        )
    anatomy = forward["src"][0].get("subject_his_id")
    if positions and anatomy and not anatomy.startswith("fsaverage"):
        logger.warning(
            "%s: is in the MRI frame of '%s', in which MNI positions can be centimetres off; make "
            "it with just that person's sources as its points, and leave out 'model.positions'",
            *(path, anatomy),
        )
    chosen = []
    for number, source in enumerate(sources):
        if positions:
            distances = np.linalg.norm(1000 * points - positions[source], axis=1)
            if distances[number := int(distances.argmin())] > FARTHEST_POINT:
                raise InputError(
                    f"{path}: its nearest point is {distances[number]:.0f} mm from '{source}'; "
                    "'model.positions' are in mm, in the frame of the solution's MRI"
                )
        chosen.append(number)
    channels = tuple(forward["sol"]["row_names"])
    solution = forward["sol"]["data"].T.reshape(len(points), -1, len(channels))[chosen]
    gain = np.zeros((len(sources), len(AXES), len(channels)))
    gain[:, : solution.shape[1]] = solution  # A fixed orientation leaves two moments idle.
    return LeadField(str(path), channels, gain)


def read_montage(montage: Path | str) -> dict[str, Array]:
    """Electrodes' positions: from a table, from another file, or by a montage's name in MNE."""
    if isinstance(montage, Path) and (
        montage.suffix.lower() in (".tsv", ".csv", ".xlsx") or store_of(montage)
    ):
        table = read_table(montage, ["name", *AXES])
        places = zip(table.text("name"), table.numbers(list(AXES), allow_missing=True), strict=True)
        return {name: at for name, at in places if name and np.isfinite(at).all()}
    with using_mne(f"data.montage: {montage}", "is no montage that MNE knows") as mne:
        if isinstance(montage, Path):
            read = mne.channels.read_custom_montage(montage)
        else:
            read = mne.channels.make_standard_montage(montage)
        info = mne.create_info(read.ch_names, 1000.0, "eeg").set_montage(read)
    return {channel["ch_name"]: channel["loc"][:3] for channel in info["chs"]}


def spherical_lead_field(
    origin: str, electrodes: Mapping[str, Array], positions: Mapping[str, Position]
) -> LeadField:
    """On MNE's four-shell sphere, fitted to the electrodes, for sources at these MNI positions.

    The electrodes may be in MNE's head frame, in MNI space or on a sphere, and in any unit.
    """
    if len(electrodes) < FEWEST_ELECTRODES:
        raise InputError(
            f"{origin}: gives the positions of {len(electrodes)} electrodes, and a sphere needs "
            f"{FEWEST_ELECTRODES}; set 'data.montage' or 'data.lead_field'"
        )
    _require_usual_axes(origin, electrodes)
    places = np.array([*electrodes.values()], dtype=float)
    try:
        gain = _on_sphere(places.tobytes(), tuple(positions.items()))
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    return LeadField(origin, tuple(electrodes), gain)


def _require_usual_axes(origin: str, electrodes: Mapping[str, Array]) -> None:
    """Four names of the 10-20 system, which no other cap has, tell its sides."""
    places = {fold(name): at for name, at in electrodes.items()}
    if places.keys() >= {"f3", "f4", "p3", "p4"}:
        right = places["f4"] + places["p4"] - places["f3"] - places["p3"]
        front = places["f3"] + places["f4"] - places["p3"] - places["p4"]
        if right[0] < abs(right[1]) or front[1] < abs(front[0]):
            raise InputError(
                f"{origin}: the electrodes' x must point to the right ear and y to the nose; give "
                "such positions, or the name of the cap, in 'data.montage'"
            )


def _within_brain(source: str, offset: Array, radius: float) -> Array:
    """A source's offset from the centre, in metres. A real brain's poles may stick out."""
    beyond = 1000 * (float(np.linalg.norm(offset)) - radius)
    if beyond > FARTHEST_POINT:
        raise InputError(
            f"the source '{source}' lies {beyond:.0f} mm outside the brain of the sphere that fits "
            "these electrodes; give MNI coordinates in mm, or another head in 'data.lead_field'"
        )
    if beyond <= -DEPTH:
        return offset
    logger.warning("'%s' is moved inwards, to lie within the brain of the spherical head", source)
    return offset * (radius - DEPTH / 1000) / np.linalg.norm(offset)


@lru_cache(maxsize=8)  # Recordings often share their electrodes.
def _on_sphere(electrodes: bytes, positions: tuple[tuple[str, Position], ...]) -> Array:
    places = np.frombuffer(electrodes).reshape(-1, 3)
    fitted = np.linalg.lstsq(
        np.column_stack([2 * places, np.ones(len(places))]), (places**2).sum(1)
    )
    if fitted[2] < 4:
        raise InputError("the electrodes lie in one plane, so no sphere fits them")
    centre = fitted[0][:3]
    radius = float(np.linalg.norm(places - centre, axis=1).mean())
    units = (unit for unit in (1, 10, 1000) if HEAD_RADII[0] < unit * radius < HEAD_RADII[1])
    to_metres = next(units, HEAD_RADIUS / radius) / 1000
    places, centre, radius = places * to_metres, centre * to_metres, radius * to_metres
    if np.linalg.norm(centre) < 0.03 * radius:  # An idealised cap.
        lift = np.array([0, 0, CENTRE_HEIGHT / 1000])
        places, centre = places + lift, centre + lift
    points = np.array([at for _, at in positions]) / 1000
    with using_mne("model.positions", "MNE cannot compute the lead field") as mne:
        if centre[2] > CENTRE_HEIGHT / 2000:
            # MNE ships this file; its template brain is in MNI space.
            file = Path(mne.__file__).parent / "data" / "fsaverage" / "fsaverage-trans.fif"
            to_head = mne.transforms.invert_transform(mne.read_trans(file))
            points = mne.transforms.apply_trans(to_head, points)
        sphere = mne.make_sphere_model(centre, radius)
        for (source, _), point in zip(positions, points, strict=True):
            point[:] = centre + _within_brain(source, point - centre, sphere["layers"][0]["rad"])
        named = {str(number): at for number, at in enumerate(places)}
        info = mne.create_info(list(named), 1000.0, "eeg")
        info.set_montage(mne.channels.make_dig_montage(named, coord_frame="head"))
        normals = np.tile([0.0, 0.0, 1.0], (len(points), 1))
        space = mne.setup_volume_source_space(pos={"rr": points, "nn": normals})
        forward = mne.make_forward_solution(info, None, space, sphere, meg=False)
    return forward["sol"]["data"].T.reshape(len(points), len(AXES), len(places))
