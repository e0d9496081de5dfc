"""The parts in the folders of `matching.parts`, as series in which a value can be chosen."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from designer.circuit.makers import model
from designer.circuit.makers.files import files_in, impedances
from designer.circuit.makers.numbers import identified, marked_value, size_in
from instrument.common.arrays import Reals
from instrument.common.names import listed
from instrument.common.safe import one_line
from instrument.errors import InputError

_WORST_FIT = 0.1  # in reactance


@dataclass(frozen=True, eq=False)
class MakersPart:
    number: str
    maker: str
    value: float  # as marked
    fit: model.Fit


@dataclass(frozen=True, eq=False)
class Series:
    """Parts of one kind and size from one folder, by rising value."""

    name: str
    kind: str
    package: str  # empty where neither the numbers nor the folder tell
    parts: tuple[MakersPart, ...]

    @cached_property
    def values(self) -> Reals:
        return np.array([part.value for part in self.parts])

    @cached_property
    def _rows(self) -> Reals:
        return np.array([part.fit.row for part in self.parts])

    def rows(self, values: Reals) -> Reals:
        """Models for any values: a fit moves smoothly between neighbours, and a tolerance past the ends."""
        place = np.interp(values, self.values, np.arange(len(self.parts)))
        place = np.where(np.abs(place - np.round(place)) < 1e-6, np.round(place), place)
        below, share = place.astype(int), (place % 1)[:, None]
        rows = (
            self._rows[below] * (1 - share) + self._rows[np.minimum(below + 1, len(self.parts) - 1)] * share
        )
        rows[:, model.MAIN] *= values / np.clip(values, self.values[0], self.values[-1])
        return rows

    def nearest(self, value: float) -> MakersPart:
        return self.parts[int(np.abs(np.log(self.values / value)).argmin())]


@dataclass(frozen=True)
class Catalog:
    series: Mapping[str, Series]
    unused: tuple[tuple[str, str], ...] = ()  # each file's name, and why

    @property
    def warnings(self) -> list[str]:
        by_reason = defaultdict(list)
        for name, reason in self.unused:
            by_reason[reason].append(name)
        said = [
            f"Not used from matching.parts: {listed(names, most=200)}: {why}"
            for why, names in by_reason.items()
        ]
        return said + [
            f"The size of the {each.name} is not in their names or their folder's, so the usual one is taken."
            for each in self.series.values()
            if not each.package
        ]


def catalog_of(folders: Sequence[Path]) -> Catalog:
    """Fitted once, for as long as the files stay as they are."""
    files = [(folder, path, path.stat()) for folder in folders for path in files_in(folder)]
    return _catalog(tuple((folder, path, each.st_mtime_ns, each.st_size) for folder, path, each in files))


@lru_cache(maxsize=4)
def _catalog(files: tuple[tuple[Path, Path, int, int], ...]) -> Catalog:
    groups: dict[tuple[Path, str, str], dict[float, MakersPart]] = defaultdict(dict)
    unused = []
    for folder, path, *_ in files:
        shown = one_line(path.relative_to(folder.parent).as_posix())
        try:
            for name, hertz, ohms in impedances(path):
                number, maker, package = identified(one_line(name))
                with np.errstate(all="ignore"):
                    fit = model.fitted(hertz, ohms)
                if not fit.reactance_error <= _WORST_FIT:
                    raise ValueError(
                        f"no passive model comes within {100 * _WORST_FIT:.0f} % of its reactance"
                    )
                part = MakersPart(number, maker, marked_value(number, fit.kind, _low_value(fit, hertz)), fit)
                # One value often has a file for each tolerance.
                groups[path.parent, fit.kind, package or size_in(shown)].setdefault(part.value, part)
        except InputError as error:
            unused.append((shown, error.cause))
        except (ValueError, RuntimeError, OSError) as error:
            unused.append((shown, f"{error}."))
    series: dict[str, Series] = {}
    for (home, kind, package), parts in groups.items():
        name = f"{package} {kind}s in {one_line(home.name)}".strip()
        name += f" ({len(series)})" * (name in series)
        series[name] = Series(name, kind, package, tuple(parts[value] for value in sorted(parts)))
    return Catalog(series, tuple(unused))


def _low_value(fit: model.Fit, hertz: Reals) -> float:
    """What it measures as, well below its resonance."""
    if fit.kind == "capacitor":
        return float(fit.row[model.MAIN])
    resonance = 1 / np.sqrt(fit.row[model.MAIN] * fit.row[model.WINDING_F])
    omega = max(resonance / 20, 2 * np.pi * hertz[0])
    return float((1 / model.admittance(fit.kind, fit.row[None], np.array([1j * omega]))[0, 0]).imag / omega)
