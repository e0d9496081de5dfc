"""What a Touchstone file's data is referred to: each port's impedance, and the kind of wave."""

import re

import numpy as np

from instrument.common.arrays import Complexes
from instrument.common.units import Z0
from instrument.rf.touchstone_text import Settings, Sheet

_MOST_OHMS = 1e9
# Heuristics.
_NEARLY_REAL_RAD = 1e-3  # of a port's impedance: the wave definitions then agree within about as much
_COUPLED = 0.01  # of a port's own impedance


def references(sheet: Sheet, settings: Settings, ports: int, count: int) -> tuple[Complexes, bool]:
    """Each port's impedance in each row, and whether comments gave them."""
    listed = [value for row in sheet.rows.get("reference", []) for value in row.values]
    stated = np.array(listed or settings.ohms, dtype=complex)
    every = np.array([*stated, *settings.ohms], dtype=complex)
    if len(stated) not in (0, 1, ports) or not ((every.real > 0) & (np.abs(every) < _MOST_OHMS)).all():
        raise sheet.error("the reference impedance must be above zero: one for all ports, or one for each.")
    if sheet.port_impedances and not (stated.size and sheet.renormalised):
        ohms = _port_impedances(sheet, ports, count)
        if stated.size and sheet.renormalised is None and not sheet.waves and not np.allclose(ohms, stated):
            sheet.warnings.append(
                f'Its "Port Impedance" comments are taken for the reference, not the {stated[0].real:g} Ω '
                "that it also states. If the data was renormalised, delete those comments."
            )
        solver = any(re.search(r"(?i)hfss|ansys|ansoft|^gamma\b", comment) for comment in sheet.comments)
        if not sheet.waves and not solver and np.abs(np.angle(ohms)).max() > _NEARLY_REAL_RAD:
            sheet.warnings.append(
                "Its port impedances are complex, and it names no wave definition. Travelling waves are "
                'assumed. For others, add "! S-parameter uses the power definition", or pseudo.'
            )
        return ohms, True
    if settings.bare_r and not stated.size:
        raise sheet.error("R on the option line has no value, and no comments give port impedances.")
    if sheet.renormalised is False and not stated.size:
        raise sheet.error("it says that its data is not renormalized, and gives no port impedances.")
    if stated.imag.any() and not sheet.waves:
        raise sheet.error(
            "its reference impedance is complex, and it does not say which kind of wave it means. Export "
            'it against 50 Ω, or add "! S-parameter uses the power definition", or pseudo, or traveling.'
        )
    return np.broadcast_to(stated if stated.size else complex(Z0), (count, ports)), False


def _port_impedances(sheet: Sheet, ports: int, count: int) -> Complexes:
    """One comment for all rows, or one for each. It holds a pair a port, or a matrix of pairs, or ohms."""
    rows = sheet.port_impedances
    widths = {len(row.values) for row in rows}
    if len(rows) not in (1, count) or len(widths) > 1 or not widths <= {1, ports, 2 * ports, 2 * ports**2}:
        raise sheet.error('its "Port Impedance" comments do not give one value a port at each frequency.')
    table = np.array([row.values for row in rows])
    ohms = table.astype(complex) if table.shape[1] <= ports else table.view(np.complex128)
    if ohms.shape[1] > ports:
        if (np.abs(ohms[:, 1:3]).max(axis=1) > _COUPLED * np.abs(ohms[:, 0])).any():
            raise sheet.error(
                "its ports' impedances are coupled. Export it renormalised to 50 Ω.", rows[0].line
            )
        ohms = ohms[:, :: ports + 1]
    if (powerless := ~((ohms.real > 0) & (np.abs(ohms) < _MOST_OHMS)).all(axis=1)).any():
        raise sheet.error(
            "its data is referred to port impedances with no real part (modes below cut-off), which "
            "carry no power. Export it renormalised to 50 Ω.",
            rows[int(powerless.argmax())].line,
        )
    if len(rows) == 1 < count and rows[0].line > sheet.rows["network data"][0].line:
        sheet.warnings.append(f"The port impedances of line {rows[0].line} are taken for every frequency.")
    return np.broadcast_to(ohms, (count, ports))


def volts_and_amps(
    a: Complexes, b: Complexes, ohms: Complexes, waves: str | None
) -> tuple[Complexes, Complexes]:
    """The three definitions agree for a real impedance Z.

    Power waves (Kurokawa, 1965): a, b = (V + Z·I, V − Z*·I) / (2·√Re Z).
    Pseudo-waves (Marks and Williams, 1992): a, b = (V ± Z·I)·√Re Z / (2·|Z|).
    Travelling waves, as field solvers scale them: a, b = (V ± Z·I) / (2·√Z).
    """
    if waves == "power":
        return (ohms.conj() * a + ohms * b) / np.sqrt(ohms.real), (a - b) / np.sqrt(ohms.real)
    scale = np.abs(ohms) / np.sqrt(ohms.real) if waves == "pseudo" else np.sqrt(ohms)
    return (a + b) * scale, (a - b) * scale / ohms
