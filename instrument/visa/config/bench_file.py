"""Reads and checks a bench file. Nothing is opened here."""

from pathlib import Path

from instrument.common.names import listed, quoted, suggest
from instrument.common.safe import one_line
from instrument.common.toml import folded
from instrument.interface.bench import Side
from instrument.interface.limits import Range
from instrument.visa.config.kit_table import read_kit
from instrument.visa.config.profile import (
    SETTLING_TIMES,
    SHIPPED,
    TIMEOUTS,
    Profile,
    read_profile,
    shipped_profiles,
)
from instrument.visa.config.roles import RoleReader, overlap
from instrument.visa.config.table import Table
from instrument.visa.config.wiring import EVERY_FREQUENCY, BenchFile, Instrument, SideWiring
from instrument.visa.wire import FLOWS, LIBRARIES, PARITIES, SerialPort, canonical

FORMAT = 1
_SETTINGS = (
    "format",
    "name",
    "simulated",
    "calibration",
    "calibrate_at",
    "frequency",
    "library",
    "timeout",
    "settle",
)
_SECTIONS = ("instruments", "input", "output", "receivers", "power", "spectrum", "noise", "switch")
_FOR_SOME_BENCHES = ("vna", "input_power", "second_source", "kit", "operator")


def read_bench_file(path: str | Path) -> BenchFile:
    path = Path(path)
    top = Table.read(path, FORMAT).only(*_SETTINGS, *_SECTIONS, *_FOR_SOME_BENCHES)
    instruments = _instruments(top)
    roles = RoleReader(instruments)
    bare = SideWiring(None, None, None, None)
    first, second = (roles.side(top.table(name)) if name in top else bare for name in ("input", "output"))
    sides = first, second
    _check_sides(top, sides)
    receivers = roles.receivers(top.table("receivers")) if "receivers" in top else None
    power = roles.power(top.table("power")) if "power" in top else None
    spectrum = roles.spectrum(top.table("spectrum")) if "spectrum" in top else None
    noise = roles.noise(top.table("noise")) if "noise" in top else None
    switch = roles.switch(top.table("switch")) if "switch" in top else None
    vna = roles.vna(top.table("vna")) if "vna" in top else None
    input_power = roles.power(top.table("input_power")) if "input_power" in top else None
    second_source = roles.second_source(top.table("second_source")) if "second_source" in top else None
    if second_source and not first.source:
        raise top.error("it joins input.source, which this bench does not have.", "second_source")
    operator = roles.operator(top.table("operator")) if "operator" in top else None
    if operator and not top.flag("simulated", False):
        raise top.error("only the emulator has a stand-in for a person. Remove this table.", "operator")
    frequency_hz = _frequency_range(top, roles.frequency_ranges)
    return BenchFile(
        path=path,
        name=one_line(top.text("name", "").strip() or path.stem),
        simulated=top.flag("simulated", False),
        calibration=top.path("calibration") if "calibration" in top else path.with_suffix(".cal.json"),
        calibrate_at_hz=top.quantities("calibrate_at", "Hz"),
        frequency_hz=frequency_hz,
        instruments={name: one for name, one in instruments.items() if name in roles.used},
        sides=sides,
        receivers=receivers,
        power=power,
        spectrum=spectrum,
        noise=noise,
        switch=switch,
        vna=vna,
        input_power=input_power,
        kit=read_kit(top.table("kit")) if "kit" in top else None,
        second_source=second_source,
        operator=operator,
    )


def _instruments(top: Table) -> dict[str, Instrument]:
    library = top.choice("library", LIBRARIES, "pyvisa-py")
    listing = top.table("instruments")
    found: dict[str, Instrument] = {}
    owners: dict[str, str] = {}
    for name in listing.names:
        table = listing.table(name).only(
            "address", "profile", "timeout", "settle", "setup", "baud", "parity", "flow", "adapter"
        )
        if not name.isprintable():
            raise listing.error(f"the name {quoted(name)} holds a character that cannot be shown.")
        address = table.text("address").strip()
        try:
            owner = owners.setdefault(canonical(address), name)
        except ValueError:
            raise table.error(
                f"{quoted(address)} is not a VISA address, such as TCPIP::host::5025::SOCKET or "
                "GPIB0::19::INSTR.",
                "address",
            ) from None
        if owner != name:
            raise table.error(
                f"{quoted(owner)} has this address too. List an instrument once; it can play several roles.",
                "address",
            )
        profile = _profile(table)
        timeout_s = top.quantity("timeout", "s", profile.link.timeout_s, TIMEOUTS)
        settle_s = top.quantity("settle", "s", profile.link.settle_s, SETTLING_TIMES)
        found[name] = Instrument(
            name,
            address,
            profile,
            library,
            table.quantity("timeout", "s", timeout_s, TIMEOUTS),
            table.quantity("settle", "s", settle_s, SETTLING_TIMES),
            table.script("setup", default=()),
            top.flag("simulated", False),
            _serial_port(table, address),
            _adapter(table),
        )
    return found


def _serial_port(table: Table, address: str) -> SerialPort:
    for key in ("baud", "parity", "flow"):
        if key in table and not address.upper().startswith("ASRL"):
            raise table.error(
                "this is for a serial address, such as ASRL/dev/ttyUSB0::INSTR or ASRL3::INSTR.", key
            )
    baud = table.integer("baud", 9600, minimum=50)
    return SerialPort(baud, table.choice("parity", PARITIES, "none"), table.choice("flow", FLOWS, "none"))


def _adapter(table: Table) -> str:
    address = table.text("adapter", "").strip()
    if address and not (address.upper().startswith("PRLGX-") and address.upper().endswith("::INTFC")):
        raise table.error("this is a Prologix adapter's address, such as PRLGX-ASRL::COM3::INTFC.", "adapter")
    return address


def _profile(table: Table) -> Profile:
    name, shipped = table.text("profile").strip().lower(), shipped_profiles()
    if name.endswith(".toml"):
        return read_profile(table.path("profile"))
    name = folded(name).replace("_", "-")
    if name not in shipped:
        hint = suggest(name, shipped) or f" The shipped ones are {listed(shipped)}."
        raise table.error(f"{quoted(name)} is neither a shipped profile nor a .toml file.{hint}", "profile")
    return read_profile(SHIPPED / f"{name}.toml")


def _check_sides(top: Table, sides: tuple[SideWiring, SideWiring]) -> None:
    near, far = sides
    for key in ("bridge", "fixture"):
        missing = [side for side in Side if getattr(sides[side], key) is None]
        if len(missing) == 1:
            place = f"{missing[0].name.lower()}.{key}"
            raise top.error(f"this is missing. The other side has a {key}, and they come in pairs.", place)
    if near.supply and not far.supply:
        raise top.error("this is missing. A bench with one supply has it on the output.", "output.supply")
    if near.bridge and "receivers" in top:
        raise top.error("wave receivers take the bridges' place. Give one or the other.", "receivers")
    if "vna" in top:
        parts = [getattr(side, key) for side in sides for key in ("source", "tuner", "bridge")]
        if any(parts) or any(name in top for name in ("receivers", "kit", "power", "input_power", "noise")):
            raise top.error(
                "an analyser with its own correction goes with supplies and a spectrum analyser alone. "
                "With tuners or a kit, give it as [receivers] and as each side's source.",
                "vna",
            )
        return
    vector = bool(near.bridge) or "receivers" in top
    needed: dict[str, object] = {"input.source": near.source, "output.source": far.source or not vector}
    needed["output.tuner"] = far.tuner or ("receivers" in top and not near.tuner)
    needed["input.tuner"] = near.tuner or "receivers" in top
    for place, there in needed.items():
        if not there:
            raise top.error("this key is missing, and this kind of bench cannot do without it.", place)


def _frequency_range(top: Table, ranges: dict[str, Range]) -> Range:
    common = top.span("frequency", "Hz", EVERY_FREQUENCY)
    for place, covered in ranges.items():
        narrowed = overlap(common, covered)
        if narrowed is None:
            raise top.error("this shares no frequency with the rest of the bench.", place)
        common = narrowed
    return common
