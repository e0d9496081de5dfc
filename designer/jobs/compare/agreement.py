"""How far a card's S and noise lie from measured ones, and what that means."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from designer.runs.result import FORMAT
from instrument.common.arrays import Reals
from instrument.common.json_codec import plain
from instrument.common.quantities import format_quantity
from instrument.common.units import db
from instrument.rf.noise import noise_factor
from instrument.rf.touchstone import NetworkData

# About what nine in ten vendors' cards reach.
CLOSE_S21_DB, CLOSE_REFLECTION, CLOSE_S12_DB, CLOSE_NOISE_DB = 1.0, 0.15, 3.0, 0.5
ERRORS = {
    "s21_db": ("|S21|", "dB"),
    "s21_deg": ("Angle of S21", "°"),
    "s12_db": ("|S12|", "dB"),
    "s11": ("S11", ""),
    "s22": ("S22", ""),
    "nfmin_db": ("NFmin", "dB"),
    "nf50_db": ("Noise figure in 50 Ω", "dB"),
    "gamma_opt": ("Γopt", ""),
}


@dataclass(frozen=True, eq=False)
class Comparison:
    """The card is simulated at the file's own frequencies, so nothing is interpolated."""

    part: str
    volts: float
    amps: float
    card: NetworkData
    measured: NetworkData
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def errors(self) -> dict[str, Reals]:
        """The card less the file, or their distance on the chart. What the file lacks is left out."""
        ours, theirs = self.card.s, self.measured.s
        with np.errstate(all="ignore"):
            ratio = ours / theirs
            found = {
                "s21_db": db(np.abs(ratio[:, 1, 0]) ** 2),
                "s21_deg": np.angle(ratio[:, 1, 0], deg=True),
                "s12_db": db(np.abs(ratio[:, 0, 1]) ** 2),
                "s11": np.abs(ours - theirs)[:, 0, 0],
                "s22": np.abs(ours - theirs)[:, 1, 1],
            }
        if not theirs[:, :, 1].any():
            del found["s12_db"], found["s22"]
        if self.card.noise is not None and self.measured.noise is not None:
            a, b = self.card.noise, self.measured.noise
            found["nfmin_db"] = db(a.fmin / b.fmin)
            found["nf50_db"] = db(noise_factor(a, 0) / noise_factor(b, 0))
            found["gamma_opt"] = np.abs(a.gamma_opt - b.gamma_opt)
        return found

    def summary(self) -> dict[str, dict[str, float]]:
        """Each error's median and worst size, and the frequency of the worst."""
        summary = {}
        for key, error in self.errors().items():
            hertz = self.card.frequencies_hz if key.startswith("s") else self.card.noise_hz
            if (finite := np.isfinite(error)).any():
                size, hertz = np.abs(error[finite]), hertz[finite]
                worst = {"worst": float(size.max()), "worst_at_hz": float(hertz[size.argmax()])}
                summary[key] = {"median": float(np.median(size)), **worst}
        return summary

    def rows(self) -> list[list[str]]:
        """The summary as text, under a row of headings."""
        rows = [["Error in", "Median", "Worst", "at"]]
        for key, figures in self.summary().items():
            label, unit = ERRORS[key]
            form = {"dB": "{:.2f} dB", "°": "{:.1f}°", "": "{:.3f}"}[unit]
            sizes = (form.format(figures[which]) for which in ("median", "worst"))
            rows.append([label, *sizes, format_quantity(figures["worst_at_hz"], "Hz")])
        return rows

    def close_span(self) -> tuple[float, float] | None:
        """The longest run of the file's frequencies over which S21, S11 and S22 are all close."""
        errors = self.errors()
        reflections = np.maximum(errors["s11"], errors.get("s22", 0))
        close = (np.abs(errors["s21_db"]) <= CLOSE_S21_DB) & (reflections <= CLOSE_REFLECTION)
        runs = np.flatnonzero(np.diff(close, prepend=False, append=False)).reshape(-1, 2)
        if not len(runs):
            return None
        first, beyond = runs[np.diff(runs).argmax()]
        return float(self.card.frequencies_hz[first]), float(self.card.frequencies_hz[beyond - 1])

    @property
    def verdict(self) -> str:
        close = f"within {CLOSE_S21_DB:g} dB in S21 and {CLOSE_REFLECTION:g} in S11 and S22"
        if span := self.close_span():
            low, high = (format_quantity(hertz, "Hz") for hertz in span)
            text = f"The card is {close} " + (f"from {low} to {high}." if low != high else f"at {low}.")
        else:
            text = f"The card is nowhere {close}. Check the part, the bias and the pins."
        if (feedback := self.summary().get("s12_db", {}).get("median", 0)) > CLOSE_S12_DB:
            text += f" Its S12 is typically {feedback:.0f} dB off, so do not rely on its stability."
        if abs(noise := float(np.median(self.errors().get("nfmin_db", 0)))) > CLOSE_NOISE_DB:
            text += f" Its NFmin is typically {abs(noise):.1f} dB too {'high' if noise > 0 else 'low'}."
        return text

    def to_dict(self) -> dict[str, Any]:
        points = zip(
            self.card.frequencies_hz.tolist(), plain(self.card.s), plain(self.measured.s), strict=True
        )
        span = self.close_span()
        return {
            "format": FORMAT,
            "part": self.part,
            "bias": {"output_voltage_v": self.volts, "quiescent_current_a": self.amps},
            "verdict": self.verdict,
            "close_hz": list(span) if span else None,
            "errors": self.summary(),
            "points": [{"frequency_hz": f, "s": ours, "measured_s": theirs} for f, ours, theirs in points],
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }
