"""Tables of what was made of each recording, and of its observed and fitted responses."""

from collections.abc import Sequence

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.model import Columns
from hugedcm.io.results import crossed, from_rows
from hugedcm.models.erp.network import SourceNetwork
from hugedcm.models.erp.noise import ErpRun
from hugedcm.models.erp.recording import ErpRecording


def mode_names(network: SourceNetwork, recording: ErpRecording) -> list[str]:
    numbered = [f"mode {n + 1}" for n in range(recording.responses.shape[2])]
    return numbered if network.has_dipoles else list(network.sources)


def run_table(ids: Sequence[str], runs: Sequence[ErpRun]) -> Columns:
    """Times are in ms."""
    return from_rows(
        [
            {
                "participant_id": name,
                "conditions": ", ".join(run.recording.conditions),
                "channels": run.recording.channels,
                "modes": run.recording.responses.shape[2],
                "samples": run.recording.timing.samples,
                "first_time": run.recording.timing.first,
                "step": run.recording.timing.step,
                "scale": run.recording.scale,
                "noise_smoothness": run.noise.smoothness(run.recording.timing.step),
            }
            for name, run in zip(ids, runs, strict=True)
        ]
    )


def response_tables(
    network: SourceNetwork, ids: Sequence[str], runs: Sequence[ErpRun], means: Array
) -> dict[str, Columns]:
    """The scaled responses in each mode, and each source's pyramidal voltage in mV."""
    from hugedcm.models.erp.prediction import fitted_responses, pyramidal_voltages

    parts: dict[str, list[Columns]] = {"responses": [], "source_activity": []}
    for name, run, mean in zip(ids, runs, means, strict=True):
        own = run.recording
        when = crossed(
            {"participant_id": [name] * len(own.conditions), "condition": own.conditions},
            {"time": own.timing.times.tolist()},
        )
        modes = {"mode": mode_names(network, own)}
        values = {"observed": own.responses, "fitted": fitted_responses(network, own, mean)}
        values = {key: np.vstack([*one]).round(5) for key, one in values.items()}
        parts["responses"].append(crossed(when, modes, **values))
        voltage = np.vstack([*pyramidal_voltages(network, own, mean)]).round(5)
        parts["source_activity"].append(crossed(when, {"source": network.sources}, voltage=voltage))
    return {
        stem: {key: [cell for table in tables for cell in table[key]] for key in tables[0]}
        for stem, tables in parts.items()
    }
