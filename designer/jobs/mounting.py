"""Puts a prototype's stage on the simulated bench, and says what to search for with it there."""

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np

from designer.analysis.stage import stage_model
from designer.circuit.graph import STAGE_INPUT, STAGE_OUTPUT
from designer.jobs.session import Session
from designer.runs.journal import Journal
from designer.runs.recorded import RecordedRig
from designer.scenario.model import Scenario
from designer.synthesis.amplifier_result import AmplifierPrototype
from designer.synthesis.explain import topology
from designer.topologies.amplifier import Arrangement
from designer.topologies.bias import Scheme
from designer.topologies.supply import bench_feed
from instrument.interface.limits import Range
from instrument.interface.readings import BiasRequest, Setting


class Mounting:
    """The stage, or with `bare` its transistor alone, at the bias that it has in the prototype."""

    def __init__(self, session: Session, prototype: AmplifierPrototype, bare: bool) -> None:
        self._session, self._prototype, self._design = session, prototype, prototype.chosen.design
        self.bare = bare or not self._design.has_stage
        self._cascade = not self.bare and self._design.arrangement is Arrangement.CASCADE

    @property
    def description(self) -> dict[str, Any] | None:
        """The result object's `mounted`."""
        parts = self._prototype.stage_parts
        return None if self.bare else {"description": topology(self._prototype.chosen), "parts": parts}

    def rig(self, journal: Journal) -> RecordedRig:
        session, rest = self._session, self._prototype.rest
        model = session.device.model if self.bare else stage_model(rest)
        assert model is not None
        holds_own_bias = self._cascade or (
            not self.bare and self._design.scheme in (Scheme.SELF, Scheme.LIFTED)
        )
        feed = None if holds_own_bias else bench_feed(session.scenario, session.device)
        label = hashlib.sha256(repr((self.bare, rest.circuit.values.tolist())).encode()).hexdigest()[:12]
        return RecordedRig(session.remounted(model, feed, self._cascade), journal, label)

    @property
    def _request(self) -> BiasRequest | None:
        rest = self._prototype.rest
        if self._session.device.bias_plan is None:
            return None
        input_v, output_v = (
            rest.pin_v[0, rest.circuit.amplifying[-1]].tolist()
            if self.bare
            else (rest.net_v[STAGE_INPUT], rest.net_v[STAGE_OUTPUT])
        )
        # The input's supply does not set a second stage's current, which is the one that the bench reads.
        if self._cascade or self._session.scenario.search.quiescent_current_a is None:
            fed_v = self._session.scenario.device.input_feed_ohm * float(
                rest.pin_a[0, rest.circuit.amplifying[0], 0]
            )
            return BiasRequest(output_v, None, input_v + fed_v)
        return BiasRequest(output_v, float(rest.figures["quiescent_current_a"][0, -1]))

    def scenario(self, whole: Scenario, budget: int) -> Scenario:
        """Without the lines that depend on what is not mounted, or on a supply that is not metered."""
        fixed: dict[str, Any] = (
            {
                name: None if value is None else Range(value, value)
                for name, value in vars(self._request).items()
            }
            if self._request
            else {}
        )
        search = replace(
            whole.search, maximise=None, minimise=None, budget=min(whole.search.budget, budget), **fixed
        )
        skipped = {"efficiency", "dc_efficiency"} if self._cascade else set()
        if self.bare and self._design.choices:
            skipped |= {line.name for line in whole.spec if line.figure.needs_circuit_help}
        if self.bare and self._design.transistors > 1:
            skipped |= {"gain", "output_power", "compression"}
        return replace(
            whole, search=search, spec=tuple(line for line in whole.spec if line.name not in skipped)
        )

    @property
    def first_settings(self) -> list[Setting]:
        """What the prototype's networks present, at its drive less what the input's network loses."""
        prototype, span = self._prototype, self._prototype.problem.drive_span
        (source, loss_db), (load, _) = prototype.networks_at(prototype.problem.hertz)
        drives = np.clip(
            [point["drive_dbm"] for point in prototype.chosen.points] - loss_db, span.min, span.max
        )
        columns = prototype.problem.hertz, drives, source, load
        return [
            Setting(hertz, self._request, *rest)
            for hertz, *rest in zip(*(each.tolist() for each in columns), strict=True)
        ]
