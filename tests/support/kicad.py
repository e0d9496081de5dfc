"""KiCad as the judge of a board."""

import json
import os
import subprocess
from xml.etree import ElementTree

from designer.board.sexpr import children, parse


def _run(folder, *arguments):
    environment = os.environ | {"KICAD_CONFIG_HOME": str(folder / "kicad-settings")}
    done = subprocess.run(
        ["kicad-cli", *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


def findings(folder):
    """Of its checks on the board with the pours as written, and on their likeness: (severity, type, text)."""
    options = ["--format", "json", "--severity-all", "--all-track-errors", "--schematic-parity"]
    _run(folder, "pcb", "drc", *options, "-o", "drc.json", "board.kicad_pcb")
    report = json.loads((folder / "drc.json").read_text())
    return [
        (
            each["severity"],
            f"{key} {each['type']}",
            " / ".join(item["description"] for item in (each, *each["items"])),
        )
        for key in ("violations", "unconnected_items", "schematic_parity")
        for each in report[key]
    ]


def schematic_nets(folder):
    """By part and pin."""
    _run(folder, "sch", "export", "netlist", "--format", "kicadxml", "-o", "nets.xml", "board.kicad_sch")
    nets = ElementTree.parse(folder / "nets.xml").iter("net")
    return {(node.get("ref"), node.get("pin")): net.get("name") for net in nets for node in net}


def board_nets(folder):
    found = {}
    for footprint in children(parse((folder / "board.kicad_pcb").read_text()), "footprint"):
        name = children(footprint, "property")[0][2].strip('"')
        for pad in children(footprint, "pad"):
            found |= {(name, pad[1].strip('"')): net[2].strip('"') for net in children(pad, "net")}
    return found
