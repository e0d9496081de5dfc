"""How closely fitted parts follow their makers' files, below two thirds of self-resonance.

    python -m benchmarks.makers_parts FOLDER...

Only the points at which a file is passive count. Two more figures show what no model could do. For coils,
it is the least worst error in reactance of any network of R and L whose Q is within 20 %, up to a third of
self-resonance. For every part, it is how often the file's Q is within 20 % of its two neighbours' mean.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.optimize import linprog

from designer.circuit.makers import model
from designer.circuit.makers.files import files_in, impedances
from instrument.rf.touchstone import is_touchstone, read_touchstone

LIMITS = np.array([[0.03], [0.2]])
CORNERS = 2 * np.pi * np.geomspace(1e4, 1e12, 80)


def least_error(hertz, ohms, fit):
    """By Foster's form, which holds every network of resistors and coils. The fitted winding is taken off."""
    s = 2j * np.pi * hertz
    winding = s * fit.row[model.WINDING_F] / (1 + s * fit.row[model.WINDING_S])
    inner = 1 / (1 / ohms - winding)
    basis = np.column_stack([1 + 0 * s, s / CORNERS[-1], *(s / (s + each) for each in CORNERS)])
    r, x = basis.real / inner.real[:, None], basis.imag / inner.imag[:, None]
    rows = np.vstack([x, -x, x - 1.2 * r, 0.8 * r - x])
    error, most = np.repeat([[-1.0, -1.0, 0.0, 0.0], [1.0, -1.0, 0.0, 0.0]], len(s), axis=1)
    rows = np.column_stack([rows / np.abs(rows).max(axis=0), error])
    return linprog(np.eye(rows.shape[1])[-1], rows, most).fun


for folder in map(Path, sys.argv[1:]):
    errors, in_use, least, smooth = [], [], [], []
    for path in files_in(folder):
        for _, hertz, ohms in impedances(path):
            fit, resonance = model.fitted(hertz, ohms), model.self_resonance(hertz, ohms)
            found = 1 / model.admittance(fit.kind, fit.row[None], 2j * np.pi * hertz)[0]
            kept, q = (hertz < 2 / 3 * resonance) & (ohms.real > 0), ohms.imag / ohms.real
            if is_touchstone(path):
                data = read_touchstone(path)
                kept &= np.linalg.svd(data.s[np.isin(data.frequencies_hz, hertz)])[1][:, 0] <= 1 + 1e-9
            both = np.abs(np.array([found.imag / ohms.imag, found.imag / found.real / q]) - 1)
            errors.append(both[:, kept])
            in_use.append(both[:, kept & (np.abs(q) > 30)])
            between = 2 / (1 / q[2:] + 1 / q[:-2])
            smooth.append((np.abs(between / q[1:-1] - 1) <= 0.2)[kept[1:-1]])
            if fit.kind == "inductor":
                low = kept & (hertz < resonance / 3)
                least.append(100 * least_error(hertz[low], ohms[low], fit))
    for name, each in (("all", errors), ("where Q is above 30", in_use)):
        within = [own <= LIMITS for own in each]
        parts, points = np.sum([own.all(axis=1) for own in within], axis=0), np.hstack(within).mean(axis=1)
        print(
            f"{folder.name}, {name}: of {len(each)} parts, {parts[0]} are within 3 % in reactance",
            f"at every point and {parts[1]} within 20 % in Q;",
            f"of the points, {100 * points[0]:.1f} % and {100 * points[1]:.1f} %;",
            f"worst reactance {100 * np.hstack(each)[0].max():.1f} %",
        )
    print(
        f"    a point's Q is within 20 % of its neighbours' at {100 * np.hstack(smooth).mean():.1f} % of them"
    )
    if least:
        print(
            f"    at best {np.median(least):.1f} % at the median and {max(least):.1f} % at most;",
            f"{np.sum(np.array(least) > 3)} parts cannot come within 3 %",
        )
