"""A Touchstone file's noise block, checked against physics."""

import re
from dataclasses import replace

import numpy as np

from instrument.common.arrays import Complexes, Reals
from instrument.common.units import Z0, from_db
from instrument.rf.noise import NoiseParameters, lange_ratio
from instrument.rf.touchstone_ports import volts_and_amps
from instrument.rf.touchstone_text import Sheet

# Heuristics.
_LANGE_SPAN = (0.4, 20.0)  # 1 to 2 in theory; as wide as the factor of 50 between Rn's two readings
_HIGH_RN_OHM = 50.0  # below it, a high ratio comes from an NFmin near 0 dB


def noise_block(sheet: Sheet, table: Reals, lines: list[int], ohms: Complexes) -> NoiseParameters | None:
    """The columns are NFmin, |Γopt|, its angle and Rn, against `ohms`. None where they are not physical."""
    figure_db, size, angle, resistance = table.T
    # scikit-rf writes Γopt in power waves, whichever waves its S is in.
    by_skrf = any(re.search("(?i)skrf|maggopt", comment) for comment in sheet.comments)
    with np.errstate(all="ignore"):
        gamma = size * np.exp(1j * np.radians(angle))
        volts, amps = volts_and_amps(np.ones_like(gamma), gamma, ohms, "power" if by_skrf else sheet.waves)
        best = (volts - Z0 * amps) / (volts + Z0 * amps)
    sound = (
        (figure_db >= 0) & (figure_db < 100) & (size >= 0) & (np.abs(best) < 1 - 1e-12) & (resistance >= 0)
    )
    if not (sound := sound & (np.abs(table) < 1e9).all(axis=1)).all():
        line = lines[int(sound.argmin())]
        sheet.warnings.append(
            f"Its noise data is not used: line {line} is not physical (NFmin, |Γopt| or Rn)."
        )
        return None
    written = NoiseParameters(from_db(figure_db), best, resistance)
    return replace(written, rn_ohm=_rn_ohm(sheet, written, ohms.real, lines))


def _rn_ohm(sheet: Sheet, written: NoiseParameters, ohms: Reals, lines: list[int]) -> Reals:
    """Version 1 normalises Rn and version 2 does not. Files mix that up, which `lange_ratio` shows."""
    in_ohms, normalised = written.rn_ohm, written.rn_ohm * ohms
    first_version = "version" not in sheet.keywords
    rn = normalised if first_version else in_ohms
    per_ohm = lange_ratio(replace(written, rn_ohm=1.0))
    least, most = _LANGE_SPAN
    too_high = np.median(rn * per_ohm) > most and np.median(rn) > _HIGH_RN_OHM
    if too_high if first_version else np.median(rn * per_ohm) < least:
        other = in_ohms if first_version else normalised
        if np.mean((other * per_ohm >= least) & (other * per_ohm <= most)) > 0.5:
            multiple = f"as a multiple of {ohms[0]:g} Ω"
            due, taken = (multiple, "in ohms") if first_version else ("in ohms", multiple)
            sheet.warnings.append(
                f"Its noise block breaks the standard, which gives Rn {due}: {np.median(rn):.3g} Ω does not "
                f"fit its NFmin and Γopt. Rn is read {taken} throughout, about {np.median(other):.3g} Ω."
            )
            rn = other
    ratio = rn * per_ohm
    if (odd := (ratio < least) | ((ratio > most) & (rn > _HIGH_RN_OHM))).any():
        at = int(odd.argmax())
        sheet.warnings.append(
            f"In {odd.sum()} of {odd.size} noise rows, Rn does not fit NFmin and Γopt: {rn[at]:.3g} Ω at "
            f"line {lines[at]} is too {'low' if ratio[at] < least else 'high'}. Its noise is doubtful there."
        )
    return rn
