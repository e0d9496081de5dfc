"""How closely fitted parts follow their makers' files, below two thirds of self-resonance.

    python -m benchmarks.makers_parts FOLDER...

Q is compared only where a file's resistance is positive. The strict count keeps to the points at which
its whole S matrix is passive.
"""

import sys
from pathlib import Path

import numpy as np

from designer.circuit.makers import model
from designer.circuit.makers.files import files_in, impedances
from instrument.rf.touchstone import is_touchstone, read_touchstone

for folder in map(Path, sys.argv[1:]):
    errors = {"all": [], "strict": []}
    for path in files_in(folder):
        for _, hertz, ohms in impedances(path):
            fit = model.fitted(hertz, ohms)
            found = 1 / model.admittance(fit.kind, fit.row[None], 2j * np.pi * hertz)[0]
            kept = (hertz < 2 / 3 * model.self_resonance(hertz, ohms)) & (ohms.real > 0)
            q = (found.imag / found.real) / (ohms.imag / ohms.real)
            both = np.abs(np.array([found.imag / ohms.imag, q]) - 1)
            errors["all"].append(both[:, kept])
            if is_touchstone(path):
                data = read_touchstone(path)
                kept &= np.linalg.svd(data.s[np.isin(data.frequencies_hz, hertz)])[1][:, 0] <= 1 + 1e-9
            errors["strict"].append(both[:, kept])
    for name, each in errors.items():
        within = [(own <= [[0.03], [0.2]]) for own in each]
        parts, points = np.sum([own.all(axis=1) for own in within], axis=0), np.hstack(within).mean(axis=1)
        print(
            f"{folder.name}, {name}: of {len(each)} parts, {parts[0]} are within 3 % in reactance",
            f"at every point and {parts[1]} within 20 % in Q;",
            f"of the points, {100 * points[0]:.1f} % and {100 * points[1]:.1f} %;",
            f"worst reactance {100 * np.hstack(each)[0].max():.1f} %",
        )
