"""`mgw node`."""

import json
import shutil
from argparse import ArgumentParser, Namespace
from pathlib import Path

import firmware_bridge
from gateway.cli.options import add_site
from gateway.commissioning.wiring_check import checked_wiring
from gateway.common.errors import InputError
from gateway.secondary.restoration.node_settings import node_settings
from gateway.secondary.restoration.node_wiring import BOARDS, node_wiring
from gateway.site.loader import load_site
from gateway.site.wiring import asset_beside, is_node, wire

_SOURCE = Path(firmware_bridge.__file__).parent


def add_arguments(parser: ArgumentParser) -> None:
    """Add the arguments of `mgw node`."""
    add_site(parser)
    parser.add_argument("device", metavar="DEVICE", help="a device whose profile is one of mgw-node's")
    parser.add_argument("--board", type=str.lower, choices=sorted(BOARDS), required=True, help="for its pins")
    parser.add_argument("--out", metavar="FOLDER", type=Path, required=True, help="its wiring.json is kept")


def run(arguments: Namespace) -> None:
    """Write the files for one MicroPython node."""
    site, out = load_site(arguments.site), arguments.out
    models = wire(site).models
    nodes = {device.name: device for device in site.device if is_node(models[device.name])}
    if arguments.device not in nodes:
        names = ", ".join(f'"{name}"' for name in nodes)
        fix = f"Use one of: {names}" if nodes else 'Add a [[device]] with profile = "mgw-node"'
        raise InputError(f'{site.source}: "{arguments.device}" is not a node. {fix}.')
    settings, asset = node_settings(site, nodes[arguments.device]), asset_beside(site, arguments.device)
    assert asset is not None  # node_settings has checked
    if out.exists() and not (out / "node.json").exists() and (out.is_file() or any(out.iterdir())):
        raise InputError(f"{out}: holds other files. Name a new folder, or this node's earlier one.")
    wiring = {"board": arguments.board, "role": settings["role"]} | node_wiring(site, asset, arguments.board)
    wiring_path = out / "wiring.json"
    kept = wiring_path.exists()
    if kept:
        wiring = checked_wiring(wiring_path, wiring)
    copy_program(out)
    (out / "node.json").write_text(json.dumps(settings, indent=2) + "\n")
    wiring_path.write_text(json.dumps(wiring, indent=2) + "\n")  # a board reads only UTF-8
    print(f"Wrote the {settings['role']} node for unit {settings['unit']} to {out}.")
    advice = (
        "Checked and kept {}" if kept else "Fit the pins and spans in {}, and run this again to check them"
    )
    print(f"{advice.format(wiring_path)}. Then, from that folder:")
    print("  mpremote cp -r firmware_bridge main.py node.json wiring.json : + reset")


def copy_program(out: Path) -> None:
    """Copy the node's program into a folder, as a board needs it."""
    package = out / "firmware_bridge"
    for folder in ("node", "portable"):
        skipped = shutil.ignore_patterns("__pycache__", "main.py")
        shutil.copytree(_SOURCE / folder, package / folder, ignore=skipped, dirs_exist_ok=True)
    shutil.copy(_SOURCE / "__init__.py", package)
    shutil.copy(_SOURCE / "node" / "main.py", out)
