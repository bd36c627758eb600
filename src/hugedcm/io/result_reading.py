"""Reading tables of results back, as arrays."""

from pathlib import Path

from hugedcm.dcm.arrays import Array
from hugedcm.io.text.tables import read_table


def read_assignments(path: Path) -> Array:
    """Shape (subjects, clusters)."""
    table = read_table(path)
    return table.numbers([name for name in table.columns if name.startswith("p_")])


def read_cluster_intervals(path: Path) -> tuple[list[str], tuple[Array, Array, Array]]:
    """The parameters' names, and the means, lower and upper ends, each (clusters, parameters)."""
    table = read_table(path)
    names = [str(name) for name in dict.fromkeys(table.text("parameter"))]
    mean, lower, upper = table.numbers(["mean", "lower", "upper"]).T.reshape(3, -1, len(names))
    return names, (mean, lower, upper)
