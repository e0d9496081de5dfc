"""Identifies and self-tests a bench's instruments. Nothing is powered or moved."""

from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

from instrument.errors import BenchFault
from instrument.visa.config.wiring import BenchFile, Instrument
from instrument.visa.script import all_on, fill, one_each
from instrument.visa.transport.link import Link
from instrument.visa.transport.lock import BenchLock

_SELF_TEST_TIMEOUT_S = 120.0


@dataclass(frozen=True)
class Finding:
    instrument: Instrument
    identity: str | None = None
    live_channels: tuple[str, ...] = ()  # a supply's outputs that were found on
    self_test: str = "not run"  # or "passed", "failed"
    problem: str | None = None


def check_instruments(file: BenchFile) -> list[Finding]:
    """One finding for each instrument: a fault in one does not hide the others'."""
    lock = BenchLock(file.instruments.values())
    try:
        findings = [_identify(instrument) for instrument in file.instruments.values()]
        # A self-test may move an instrument's outputs, which a powered device must not see.
        return findings if bias_may_be_on(file, findings) else [_self_test(one) for one in findings]
    finally:
        lock.release()


def bias_may_be_on(file: BenchFile, findings: list[Finding]) -> bool:
    by_name = {finding.instrument.name: finding for finding in findings}
    return any(
        by_name[supply.instrument].problem or supply.channel in by_name[supply.instrument].live_channels
        for side in file.sides
        if (supply := side.supply)
    )


def _identify(instrument: Instrument) -> Finding:
    supply = instrument.profile.supply
    with closing(Link(instrument)) as link:
        try:
            link.open()
            if supply is None:
                return Finding(instrument, link.identity)
            live = [
                one
                for one in supply.channels
                if link.ask(
                    fill(supply.output.get, channel=one), partial(all_on, mask=supply.output.mask(one))
                )
            ]
            return Finding(instrument, link.identity, tuple(live))
        except BenchFault as fault:
            return Finding(instrument, link.identity or None, problem=str(fault))


def _self_test(finding: Finding) -> Finding:
    instrument = finding.instrument
    script = instrument.profile.link.self_test
    if finding.problem or finding.live_channels or not script:
        return finding
    patient = replace(instrument, timeout_s=max(instrument.timeout_s, _SELF_TEST_TIMEOUT_S))
    with closing(Link(patient)) as link:
        try:
            code = link.ask(script, one_each)[0]
        except BenchFault as fault:
            return replace(finding, self_test="failed", problem=str(fault))
        if code:
            return replace(
                finding, self_test="failed", problem=f"{link} fails its self-test with code {code:g}."
            )
    return replace(finding, self_test="passed")
