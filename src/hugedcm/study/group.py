"""The part of a study file for inference on known groups."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from hugedcm.dcm.network import Network
from hugedcm.huge.coding import People
from hugedcm.study.section import Section

if TYPE_CHECKING:
    from hugedcm.study.document import Study


class Group(Section):
    """The part of a study file for inference on known groups."""

    def network_problems(self, study: "Study", network: Network) -> Iterator[str]:
        yield from ()

    def cohort_problems(self, people: People) -> Iterator[str]:
        yield from ()
