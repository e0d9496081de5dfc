"""An amplifier's figures at its connectors."""

import numpy as np

from designer.matching.response import Response
from designer.prototype.cascade import Cascade, squared
from designer.prototype.core import TOP_HARMONIC, Core, Row, Seen
from instrument.common.arrays import Reals
from instrument.common.units import T0, db, from_dbm


def harmonic_grid(hertz: Reals, count: int) -> Reals:
    return np.outer(np.arange(1, count + 1), hertz).ravel()


def by_harmonic(response: Response, frequencies: int, count: int) -> Response:
    """A response that starts with a `harmonic_grid`, as (sets, harmonics, frequencies)."""
    entries = (response.outer, response.through, response.inner)
    return Response(*(each[:, : count * frequencies].reshape(-1, count, frequencies) for each in entries))


class Gauge:
    """One device at some frequencies. The networks' responses come `by_harmonic`."""

    def __init__(self, core: Core, hertz: Reals) -> None:
        self.core, self.hertz = core, hertz
        self._s, self._noise = core.s(hertz), core.noise(hertz)

    def look(self, before: Response, after: Response, drive_dbm: Reals) -> tuple[Cascade, Seen]:
        cascade = Cascade(self._s, before[:, 0], after[:, 0])
        level_dbm = drive_dbm + db(cascade.device_gain)
        source, load = (
            np.broadcast_to(r.inner, (len(level_dbm), *r.inner.shape[1:])) for r in (before, after)
        )
        return cascade, Seen(self.hertz, source, load, level_dbm)

    def figures(
        self, cascade: Cascade, after: Response, drive_dbm: Reals, rows: Reals, keys: set[str] | None = None
    ) -> dict[str, Reals]:
        """Each over (sets, frequencies). `keys` spares work on the others; what is not known is left out."""

        def wanted(key: str) -> bool:
            return keys is None or key in keys

        gain_db = db(cascade.gain) - rows[Row.DROP_DB]
        middle_db = (gain_db.max(axis=-1, keepdims=True) + gain_db.min(axis=-1, keepdims=True)) / 2
        figures = {
            "gain_db": gain_db,
            "output_power_dbm": drive_dbm + gain_db,
            "gain_flatness_db": 2 * np.abs(gain_db - middle_db),  # its greatest is the spread
            "compression_db": rows[Row.COMPRESSION_DB],
            "output_current_a": np.abs(rows[Row.OUTPUT_A]),
            "input_current_a": np.abs(rows[Row.INPUT_A]),
            "dissipation_w": rows[Row.DISSIPATION_W],
            "peak_output_voltage_v": rows[Row.PEAK_V],
        }
        if self.core.biasing is not None:
            supplied = np.maximum(self.core.biasing.power_w(rows[Row.INPUT_A], rows[Row.OUTPUT_A]), 1e-9)
            output_w = from_dbm(figures["output_power_dbm"])
            figures["efficiency_pct"] = 100 * (output_w - from_dbm(drive_dbm)) / supplied
            figures["dc_efficiency_pct"] = 100 * output_w / supplied
        if self._noise is not None and wanted("noise_figure_db"):
            factor = cascade.noise_factor(self._noise(cascade.source), self.core.kelvin / T0)
            figures["noise_figure_db"] = db(factor)
        if wanted("input_return_loss_db"):
            driven = cascade.input_reflection(rows[Row.SHIFT_RE] + 1j * rows[Row.SHIFT_IM])
            figures["input_return_loss_db"] = -db(
                np.maximum(squared(driven), squared(cascade.input_reflection()))
            )
        if wanted("output_return_loss_db"):
            figures["output_return_loss_db"] = -db(squared(cascade.output_reflection()))
        if wanted("harmonics_dbc"):
            passed_db = db(squared(after.through[:, :TOP_HARMONIC])).transpose(1, 0, 2)
            figures["harmonics_dbc"] = (rows[Row.HARMONICS_DB :] + passed_db[1:] - passed_db[0]).max(axis=0)
        if keys is None:
            figures["drive_dbm"] = drive_dbm
            figures["input_loss_db"] = -db(cascade.before.efficiency)
            figures["output_loss_db"] = -db(cascade.after.efficiency)
        return {
            key: value if value.shape == gain_db.shape else np.broadcast_to(value, gain_db.shape)
            for key, value in figures.items()
            if wanted(key) and not np.isnan(value.flat[0])
        }
