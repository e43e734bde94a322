"""`mgw status`."""

from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from typing import Any

from gateway.cli.live_site import add_live_site, ask_gateway
from gateway.cli.options import add_json
from gateway.cli.output import figure, print_json

_FOLLOWING = {"plan": "following the plan", "rules": "on rules", None: "recording only"}


def add_arguments(parser: ArgumentParser) -> None:
    add_live_site(parser)
    add_json(parser)


def run(arguments: Namespace) -> None:
    status = ask_gateway(arguments, {"do": "status"})
    if arguments.json:
        print_json(status)
        return
    print(f"{status['site']} at {status['time']}: {status['mode']} mode, {_FOLLOWING[status['following']]}.")
    if grid := status.get("grid"):
        figures = (("frequency_hz", "Hz", 2), ("voltage_v", "V", 0))
        known = [
            f"{figure(grid[key], digits)} {unit}" for key, unit, digits in figures if grid[key] is not None
        ]
        print(f"Bus: {', '.join([grid['mode'] or 'not known yet', *known])}.")
    if (network := status.get("network")) and network["low_bus"]:
        ends = (
            f"{figure(network[f'{end}_pu'], 3)} pu at bus {network[f'{end}_bus']}" for end in ("low", "high")
        )
        print(f"Voltage: from {' to '.join(ends)}.")
    width = max(map(len, status["assets"]), default=0)
    for name, asset in status["assets"].items():
        print(f"  {name:<{width}}  {_asset_words(asset, status['overrides'].get(name))}")
    print_devices(status["devices"], with_values=not status["assets"])
    if sync := status["sync"]:
        link = "connected" if sync["connected"] else "not connected"
        print(
            f"Sync: {link}, {sync['records_waiting'] or 0} records waiting. {sync['reason'] or ''}".rstrip()
        )
    web = status.get("web", {})  # a daemon of an earlier release may still be running
    if web.get("url") or web.get("error"):
        print(web["error"] or f"Dashboard: {web['url']}")
    verb = "runs" if status["mode"] == "control" else "would run"
    for run in status["runs"][:3]:
        span = f"from {_short(run['start'])} to {_short(run['end'])}"
        print(f'Genset "{run["genset"]}" {verb} {span}. {run["reason"]}')
    for alarm in status["alarms"]:
        state = "ALARM" if alarm["active"] else "over"
        seen = ", acknowledged" if alarm["acknowledged"] else ""
        print(f"{state} [{alarm['key']}] since {_short(alarm['raised'])}{seen}: {alarm['text']}")
    if not status["alarms"]:
        print("No alarms.")


def _short(time: str) -> str:
    return time[:16].replace("T", " ")


def _asset_words(asset: Mapping[str, Any], override: Mapping[str, Any] | None) -> str:
    words = ["        ? kW" if asset["kw"] is None else f"{figure(asset['kw'], 2):>9} kW"]
    if "soc_pct" in asset:
        words.append("SoC unknown" if asset["soc_pct"] is None else f"{figure(asset['soc_pct'])} %")
    if asset.get("voltage_pu") is not None:
        words.append(f"{figure(asset['voltage_pu'], 3)} pu")
    if "agreed_kw" in asset:
        words.append(f"{figure(asset['agreed_kw'], 2)} kW agreed")
    if "state" in asset:
        words.append(asset["state"])
    if asset.get("fuel_l") is not None:
        words.append(f"{figure(asset['fuel_l'], 0)} l left")
    if override:
        words.append(f"override: {override['action']} for {figure(override['left_min'], 0)} min more")
    return "  ".join(words)


def print_devices(devices: Mapping[str, Mapping[str, Any]], *, with_values: bool) -> None:
    for name, device in devices.items():
        print(
            f'Device "{name}": '
            + ("ok" if device["ok"] else f"no values: {device['error'] or 'not read yet'}.")
        )
        for key, value in sorted(device["values"].items()) if with_values else ():
            print(f"  {key:<20}{round(value, 4) + 0.0:>14.10g}")
