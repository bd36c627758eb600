"""The constants of the BOLD equation that depend on the scanner (Heinzle's 2018 DCM lecture)."""

from typing import NamedTuple


class Field(NamedTuple):
    frequency_offset: float  # theta0, in Hz
    relaxation_slope: float  # r0, in Hz
    signal_ratio: float  # Where the prior of eps is centred.


# By tesla. The lecture has eps = 1.28 at 1.5 T; the paper and SPM centre it on 1.
FIELDS = {
    1.5: Field(40.3, 25.0, 1.0),
    3.0: Field(80.6, 110.0, 0.47),
    7.0: Field(188.0, 340.0, 0.026),
}
# SPM takes this echo time and the constants of this field, whatever a DCM declares.
SPM_TE, SPM_FIELD = 0.04, 1.5
