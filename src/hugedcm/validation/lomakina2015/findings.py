"""The rows of the optimisers' experiment, as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.group.selection import random_effects_selection


@dataclass(frozen=True)
class OptimiserResults:
    """Of one cohort. Its rows come by run, variant and subject."""

    rows: Sequence[Mapping[str, Any]]

    @property
    def variants(self) -> list[str]:
        return list(dict.fromkeys(row["variant"] for row in self.rows))

    def by_variant(self, method: str, column: str) -> Array:
        """The first run's values, with shape (subjects, variants)."""
        values = [row[column] for row in self.rows if (row["method"], row["run"]) == (method, 1)]
        return np.reshape(values, (len(self.variants), -1)).T

    def by_run(self, method: str, variant: str) -> Array:
        """The log joints, with shape (runs, subjects)."""
        own = [row for row in self.rows if (row["method"], row["variant"]) == (method, variant)]
        return np.reshape([row["log_joint"] for row in own], (own[-1]["run"], -1))

    def gain_over(self, method: str) -> Array:
        """Gaussian-process optimisation's log joint less the method's: (subjects, variants)."""
        return self.by_variant("GP", "log_joint") - self.by_variant(method, "log_joint")

    def frequencies(self, method: str) -> Array:
        """Each variant's expected posterior probability under random effects."""
        return random_effects_selection(self.by_variant(method, "free_energy")).expected_probability

    def seconds(self, method: str) -> float:
        """The mean CPU time for one subject and variant."""
        return float(self.by_variant(method, "seconds").mean())
