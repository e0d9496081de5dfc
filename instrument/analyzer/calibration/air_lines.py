"""The paper's verification lines: coaxial air lines with a 3.5 mm outer conductor, uniform or tapered."""

import math
from dataclasses import dataclass

import numpy as np

from instrument.analyzer.calibration.kit import radians
from instrument.common.arrays import Complexes
from instrument.interface.bench import Connection, Standard
from instrument.rf.twoport import abcd_to_s, matrix

_OUTER_MM = 3.5
_OHM_PER_NEPER = 376.730313 / math.tau
_STEPS = 400


@dataclass(frozen=True)
class AirLine:
    """The inner conductor's diameter runs straight from its input's to its output's."""

    input_mm: float
    output_mm: float

    @property
    def name(self) -> str:
        taper = f" to {self.output_mm:g}" if self.output_mm != self.input_mm else ""
        return f"{self.input_mm:g}{taper} mm"

    def connection(self, length_m: float) -> Connection:
        return Connection(Standard.AIR_LINE, length_m, (self.input_mm / 1e3, self.output_mm / 1e3))

    def s(self, length_m: float, hertz: float) -> Complexes:
        """Lossless, as a chain of short uniform sections."""
        middles = np.linspace(self.input_mm, self.output_mm, 2 * _STEPS + 1)[1::2]
        ohms, angle = _OHM_PER_NEPER * np.log(_OUTER_MM / middles), radians(length_m, hertz) / _STEPS
        cosine, sine = math.cos(angle), 1j * math.sin(angle)
        chain = np.eye(2, dtype=complex)
        for section in matrix(cosine, sine * ohms, sine / ohms, cosine):
            chain = chain @ section
        return abcd_to_s(chain)


LINES = (*(AirLine(mm, mm) for mm in (1.5, 2.0, 2.5, 3.0)), AirLine(1.5, 2.5), AirLine(3.0, 1.5))
