"""How far a circuit that presents a measurement's targets may be from its gain and power."""

import math
from dataclasses import replace

from instrument.analyzer.state import State
from instrument.common.units import db
from instrument.interface.readings import SMeasurement
from instrument.rf.twoport import gamma_in, gamma_out

_DB = 20 / math.log(10)  # for a small relative change of a wave
_RADIUS_95 = 1.73  # of a round normal error, over its root mean square
# Assumed, at 95 %: a sensor's linearity with the connectors; its absolute level; a source's with no sensor.
_RELATIVE_DB, _ABSOLUTE_DB, _UNMETERED_DB = 0.1, 0.1, 0.5
# Heuristic. No bench here sets the harmonics' terminations, which count for more the harder the drive.
_HARMONICS_DB_AT_HALF_EFFICIENCY = 0.4


def with_gain_uncertainty(found: SMeasurement, state: State, more_db: float = 0.0) -> SMeasurement:
    """To first order, from each target's error, through the transducer gain's slope and the tuner's loss."""
    figures = found.reading.figures
    if "gain_db" not in figures:
        return found
    parts = [_RELATIVE_DB, more_db]
    ports = complex(gamma_in(found.s, found.load)), complex(gamma_out(found.s, found.source))
    targets = (found.source, found.source_uncertainty), (found.load, found.load_uncertainty)
    for (gamma, error), port, tuner, computed in zip(
        targets, ports, state.point.tuners, state.computed, strict=True
    ):
        loop, passed = 1 - gamma * port, max(1 - abs(gamma) ** 2, 0.01)
        if computed is not None:  # the error is that of the port, from which this side is worked out
            parts.append(_DB * error * abs(gamma / loop))
            continue
        # The figures were read before the last move, so the tuner's own scatter counts.
        error = math.hypot(error, _RADIUS_95 * tuner.error)
        parts += [
            _DB * error * abs(gamma.conjugate() / passed - port / loop),
            _DB * error * abs(gamma) / passed,
        ]
    if state.point.meter_gain is None:
        parts.append(2 * float(db(1 + found.s_uncertainty[1, 0] / abs(found.s[1, 0]))))
    gain_db = (
        math.hypot(*parts) + _HARMONICS_DB_AT_HALF_EFFICIENCY * figures.get("dc_efficiency_pct", 0.0) / 50
    )
    absolute_db = _UNMETERED_DB if state.point.meter_gain is None else _ABSOLUTE_DB
    return replace(found, gain_uncertainty_db=gain_db, power_uncertainty_db=math.hypot(gain_db, absolute_db))
