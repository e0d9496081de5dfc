"""Which rig a bench makes, and what it cannot do."""

from instrument.analyzer.rigs.scalar import ScalarRig
from instrument.analyzer.rigs.untuned import UntunedRig
from instrument.analyzer.rigs.vector import CalibratedRig
from instrument.interface.bench import BenchInfo, Meter, Side


def rig_class(info: BenchInfo) -> type[CalibratedRig]:
    if not info.vector:
        return ScalarRig
    return CalibratedRig if Side.OUTPUT in info.tuned else UntunedRig


def limitations(info: BenchInfo) -> list[str]:
    """For the user, before anything is powered."""
    found = []
    if not info.vector:
        found.append("It has power meters alone: it gives the targets from the tuners' files, and no S.")
    elif not info.tuned:
        found.append(
            "It has no tuner: gain and both targets are worked out from small-signal S at each bias, with "
            "the drive at the bottom of its range."
        )
    elif Side.INPUT not in info.tuned:
        found.append(
            "It has no input tuner: the source target is worked out from the measured input, so an "
            "oscillation that only this source would start is not seen."
        )
    if info.vector and info.tuned and not info.two_signals:
        found.append(
            "It drives one port at a time: S12 and S22 are read with the drive off, so S is not adequate."
        )
    if Meter.SPECTRUM not in info.meters:
        by = "shows only on the power meter" if Meter.POWER in info.meters else "may go unseen"
        found.append(f"It has no spectrum analyser, so an unwanted oscillation {by}.")
    if not info.input_supply and Meter.SUPPLIES in info.meters:
        found.append("It has one supply: the device's input stays at 0 V.")
    if info.one_path:
        found.append(
            "It has an analyser that drives one way only: you swap its two cables once for each bias."
        )
    return found
