"""What the measuring jobs share."""

from typing import Any

from designer.jobs.session import Session
from instrument.analyzer.rigs.vector import CalibratedRig
from instrument.common.quantities import format_quantity
from instrument.errors import InputError, SolveError, advised
from instrument.interface.bench import Side
from instrument.interface.readings import METHODS, Method, Reading

_OUT_OF_REACH = 0.005


def as_method(name: str) -> Method:
    if name not in METHODS:
        raise InputError(f"It must be one of {', '.join(METHODS)}, not {name!r:.40}.", place="method")
    return Method(name)


def check_vector(session: Session, job: str, two_signals: bool = False) -> None:
    info = session.guard.info
    if not (info.vector and info.tuned and info.two_signals if two_signals else info.vector):
        needs = (
            "two generators, tuners, and bridges or wave receivers"
            if two_signals
            else "bridges or wave receivers"
        )
        raise InputError(f"{job} needs a bench with {needs}.")


def check_mismatches(mismatches: list[float]) -> None:
    if not mismatches or not all(0 <= size < 1 for size in mismatches):
        raise InputError("Give one or more sizes of |Γ|, each from 0 to under 1.", place="mismatches")


def check_reach(rig: CalibratedRig, hertz: float, source: complex, load: complex) -> None:
    for side, name, gamma in zip(Side, ("source", "load"), (source, load), strict=True):
        reached = rig.nearest(side, hertz, gamma)
        if abs(reached - gamma) > _OUT_OF_REACH:
            where = format_quantity(hertz, "Hz")
            cause = (
                f"At {where} the tuner reaches |Γ| = {abs(reached):.2f} at that angle, not {abs(gamma):.3g}."
            )
            raise InputError(cause, place=name)


@advised()
def check_accepted(reading: Reading) -> None:
    """A state that the guard turned down is the user's to change."""
    if reading.rejected:
        cause = (
            f"Nothing was measured at {format_quantity(reading.setting.frequency_hz, 'Hz')}. {reading.detail}"
        )
        if reading.rejected == "unsolved":
            raise SolveError(cause)
        raise InputError(
            cause + (" Try another source or load." if reading.rejected == "oscillation" else "")
        )


def heading(session: Session, warnings: list[str]) -> dict[str, Any]:
    """The keys that all their results have."""
    return {
        "name": session.scenario.name,
        "simulated": session.guard.info.simulated,
        "calibration_residuals": session.calibration.residuals,
        "warnings": list(dict.fromkeys([*session.calibration.warnings, *warnings])),
    }
