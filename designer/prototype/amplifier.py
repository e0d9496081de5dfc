"""An amplifier's prototype: the chosen candidate, as the result object and as files."""

from functools import cached_property
from pathlib import Path
from typing import Any

from designer.matching.bias import Scheme
from designer.prototype import remarks
from designer.prototype.board import Board
from designer.prototype.candidate import Candidate
from designer.prototype.corners import corners
from designer.prototype.curves import curves
from designer.prototype.exports import board_files, write_board
from designer.prototype.parts_list import part_rows
from designer.prototype.tolerance import BUILDS
from instrument.common.units import Z0, impedance, reflection

_ALWAYS_PRESENT = ("drive_dbm", "gain_db", "output_power_dbm", "noise_figure_db", "efficiency_pct")


class AmplifierPrototype:
    def __init__(self, ranked: list[Candidate]) -> None:
        self.ranked, self.task = ranked, ranked[0].task
        self.chosen = self.task.kit.options.chosen(ranked)
        self.board = self._board(self.chosen)

    def _board(self, candidate: Candidate) -> Board:
        return Board.of(self.task.kit, *candidate.amplifier.networks, candidate.amplifier.biasing)

    @property
    def met(self) -> bool:
        return self.chosen.met

    @property
    def margins_wanted(self) -> dict[str, float]:
        """Of the best candidate: a user's pick must not send the search on, and so change the ranking."""
        return remarks.margins_wanted(self.ranked[0])

    def write(self, folder: Path) -> None:
        task = self.task
        write_board(self.board, task.device, folder, task.brief.hertz.tolist(), task.scenario.name)

    def to_dict(self) -> dict[str, Any]:
        return self._described

    @cached_property
    def _described(self) -> dict[str, Any]:
        task, chosen, options = self.task, self.chosen, self.task.kit.options
        at_corners = corners(chosen)
        warnings = remarks.warnings(chosen, at_corners)
        if options.candidate > len(self.ranked):
            warnings.append(
                f"There is no candidate {options.candidate}, so the last of {len(self.ranked)} is used."
            )
        verdicts = [verdict for line in task.scenario.spec for verdict in chosen.judged(line, chosen.points)]
        between = [verdict for verdict in chosen.worst if not verdict.met and verdict not in verdicts]
        return {
            "status": "met" if self.met else "not_met",
            "basis": "model" if task.stage else "measured",
            "technology": options.technology,
            "spec": [verdict.to_dict() for verdict in (*verdicts, *between)],
            "worst": [verdict.to_dict() for verdict in chosen.worst],
            "points": self._points(),
            "bias": self.board.bias_at(chosen.operation.gauge.core.resting()) if self.board.biasing else None,
            "limits": chosen.limits,
            "networks": {side: network.describe() for side, network in self.board.networks.items()},
            "parts": part_rows(self.board),
            "candidates": [self._summary(rank, each) for rank, each in enumerate(self.ranked, 1)],
            "stability": self._stability(),
            "yield": vars(chosen.spread) | {"builds": BUILDS, "tolerance_pct": options.tolerance},
            "corners": at_corners,
            "highlights": self._highlights(),
            "explanation": remarks.explanation(chosen),
            "warnings": warnings,
            "not_shown": remarks.not_shown(chosen),
            "files": board_files(self.board, task.device),
            "curves": curves(chosen),
        }

    def _points(self) -> list[dict[str, Any]]:
        z0, chosen = self.task.scenario.measurement.z0, self.chosen
        points: list[dict[str, Any]] = [dict.fromkeys(_ALWAYS_PRESENT) | point for point in chosen.points]
        presented = self.task.terminations(chosen.amplifier)(self.task.brief.hertz)
        for side, gammas in zip(("source", "load"), presented, strict=True):
            for point, gamma in zip(
                points, gammas if z0 == Z0 else reflection(impedance(gammas), z0), strict=True
            ):
                point[f"{side}_reflection"] = [float(gamma.real), float(gamma.imag)]
        return points

    def _stability(self) -> dict[str, Any] | None:
        found = self.chosen.steadiness
        if found is None:
            return None
        return vars(found) | {"stable": found.stable, "unconditional": found.unconditional}

    def _summary(self, rank: int, candidate: Candidate) -> dict[str, Any]:
        limiting, margin = candidate.tightest
        return {
            "rank": rank,
            "chosen": candidate is self.chosen,
            "met": candidate.met,
            "stable": candidate.stable,
            "input": candidate.amplifier.input.describe(),
            "output": candidate.amplifier.output.describe(),
            "part_count": len(part_rows(self._board(candidate))),
            "margin_db": margin if limiting else None,
            "limiting": limiting,
            "yield_pct": candidate.spread.pct,
        }

    def _highlights(self) -> list[tuple[str, str]]:
        losses = [max(p[key] for p in self.chosen.checked) for key in ("input_loss_db", "output_loss_db")]
        said = [("Network loss", f"{losses[0]:.2f} dB at the input, {losses[1]:.2f} dB at the output")]
        if len(self.chosen.checked) > 1:
            said.append(("Checked at", f"{len(self.chosen.checked)} frequencies across the band"))
        if self.board.scheme is not Scheme.TWO_SUPPLIES:
            said.append(("Bias circuit", str(self.board.scheme)))
        if len(self.ranked) > 1:
            rank = self.ranked.index(self.chosen) + 1
            said.append(("Candidate", f"{rank} of {len(self.ranked)}; matching.candidate picks another"))
        return said
