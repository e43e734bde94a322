"""Which device measures each asset, and which takes its commands."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, replace

from firmware_bridge import catalog
from firmware_bridge.device import Model, SetupError
from gateway.errors import InputError
from gateway.site.connection import Metered
from gateway.site.model import GRID, Battery, Genset, Load, Pv, Site, Wind


@dataclass(frozen=True)
class Tap:
    """Where an asset's power is read."""

    device: str
    names: tuple[str, ...]  # the first that the device gives is taken
    factor: float = 1.0  # its sign, times its share where several assets have one meter


@dataclass(frozen=True)
class Wiring:
    """`models` is keyed by device; the rest by asset, and an asset that lacks the thing is absent."""

    models: Mapping[str, Model]
    kinds: Mapping[str, str]
    taps: Mapping[str, Tap]
    gauges: Mapping[str, tuple[str, ...]]  # the devices that may know a battery's SoC, best first
    switches: Mapping[str, str]  # the device that starts a genset, sheds a load or opens the grid's breaker


def wired_assets(site: Site) -> list[tuple[str, str, Metered]]:
    """(kind, name, table) of every asset, the grid too."""
    assets = [(type(asset).__name__.lower(), asset.name, asset) for asset in (*site.assets, *site.tie)]
    return [*assets, *([(GRID, GRID, site.grid)] if site.grid else [])]


def named_devices(table: Metered) -> dict[str, str]:
    """The devices that an asset names, by key."""
    named = {key: getattr(table, key, None) for key in ("device", "switch", "bms")}
    return {key: device for key, device in named.items() if device}


def asset_beside(site: Site, device: str) -> Metered | None:
    """The first asset that names this device. A node has only one."""
    return next(
        (table for _, _, table in wired_assets(site) if device in named_devices(table).values()), None
    )


def wire(site: Site) -> Wiring:
    """Raises InputError where the file asks a device for something that its profile lacks."""
    models = _models(site)
    assets = wired_assets(site)
    taps: dict[str, Tap] = {}
    gauges: dict[str, tuple[str, ...]] = {}
    switches: dict[str, str] = {}
    for kind, name, table in assets:
        try:
            _check_devices_exist(table, models)
            _check_nodes(kind, table, models)
            alone = sum(other.device == table.device for _, _, other in assets) == 1
            if table.device and (tap := _tap(kind, table, table.device, models[table.device], alone=alone)):
                taps[name] = tap
            if isinstance(table, Battery) and (found := _gauges(table, models)):
                gauges[name] = found
            if isinstance(table, Genset | Load) and (switch := _switch(table, models, metered=name in taps)):
                switches[name] = switch
            if kind == GRID and table.device and _is_own_switch(GRID, models[table.device]):
                switches[name] = table.device
            if table.device and not (
                name in taps or table.device in (switches.get(name), *gauges.get(name, ()))
            ):
                raise ValueError(
                    f'device "{table.device}" ({models[table.device].title}) does not measure a {kind}. '
                    "Name another, or pick one of its values with the key reading"
                )
        except ValueError as error:
            where = "[grid]" if kind == GRID else f'[[{kind}]] "{name}"'
            raise InputError(f"{where}: {error}") from None
    _check_unshared("switch", switches)
    for key in ("device", "switch"):
        named = {name: named_devices(table).get(key) for _, name, table in assets}
        _check_unshared("node", {name: d for name, d in named.items() if d and is_node(models[d])})
    _check_unshared("SoC reading", {name: devices[0] for name, devices in gauges.items()})
    taps = _shared(site, _genset_port(site, models) | taps)
    return Wiring(models, {name: kind for kind, name, _ in assets}, taps, gauges, switches)


def _models(site: Site) -> dict[str, Model]:
    configs = [device.config(site.folder) for device in site.device]
    models = {}
    for device, config in zip(site.device, configs, strict=True):
        try:
            model = catalog.describe(config)
        except SetupError as error:
            raise InputError(f'[[device]] "{device.name}": {str(error).rstrip(".")}') from None
        if device.invert and not any(name.startswith("power_") for name in model.values):
            raise InputError(
                f'[[device]] "{device.name}": it has no power to invert. For a relay, use active_low'
            )
        models[device.name] = replace(model, levers={}) if device.read_only else model
    try:
        catalog.check_buses(configs)
    except SetupError as error:
        raise InputError(str(error).rstrip(".")) from None
    return models


def _check_devices_exist(table: Metered, models: Mapping[str, Model]) -> None:
    for key, device in named_devices(table).items():
        if device not in models:
            nearest = difflib.get_close_matches(device.lower(), models, n=1, cutoff=0.4)
            fix = f'The nearest is "{nearest[0]}"' if nearest else "Add a [[device]] table with that name"
            raise ValueError(f'{key} = "{device}" names no device. {fix}')


def _tap(kind: str, table: Metered, device: str, model: Model, *, alone: bool) -> Tap | None:
    sign = -1.0 if table.invert else 1.0
    powers = sorted(name for name in model.values if name.endswith("_kw"))
    if table.reading:
        if table.reading not in powers and not (model.discovers and table.reading.endswith("_kw")):
            fix = f"Use one of: {', '.join(powers)}" if powers else "Remove it"
            raise ValueError(f'reading = "{table.reading}" is not a power that "{device}" gives. {fix}')
        return Tap(device, (table.reading,), sign)
    if model.discovers:
        return Tap(device, (f"{kind}_kw", "power_kw") if alone else (f"{kind}_kw",), sign)
    if f"{kind}_kw" in powers:
        return Tap(device, (f"{kind}_kw",), sign)
    return (
        Tap(device, ("power_kw",), sign) if "power_kw" in powers and model.measures in (kind, "any") else None
    )


def _gauges(bank: Battery, models: Mapping[str, Model]) -> tuple[str, ...]:
    if bank.bms and "soc_pct" not in models[bank.bms].values:
        raise ValueError(f'bms = "{bank.bms}" gives no state of charge. Name a BMS or battery monitor')
    return tuple(name for name in (bank.bms, bank.device) if name and "soc_pct" in models[name].values)


def _switch(asset: Genset | Load, models: Mapping[str, Model], *, metered: bool) -> str | None:
    if asset.switch and "on" not in models[asset.switch].levers:
        raise ValueError(
            f'switch = "{asset.switch}" cannot be switched. Name a relay, or give a GX units.generator'
        )
    own = models[asset.device] if asset.device else None
    # An inverter that meters a load may well have an `on`, but that one starts its genset.
    fits = own and (isinstance(asset, Genset) or not metered or _is_own_switch("load", own))
    return asset.switch or (asset.device if own and fits and "on" in own.levers else None)


def _is_own_switch(kind: str, model: Model) -> bool:
    return model.measures == kind and "on" in model.levers


def is_node(model: Model) -> bool:
    return "bus_live" in model.values


def _check_nodes(kind: str, table: Metered, models: Mapping[str, Model]) -> None:
    """Each kind of node means something else by `on`."""
    for key, device in named_devices(table).items():
        if is_node(models[device]) and models[device].measures != kind:
            raise ValueError(
                f'{key} = "{device}" is a {models[device].title}, which serves no {kind}. Name another'
            )


def _check_unshared(what: str, devices: Mapping[str, str]) -> None:
    first: dict[str, str] = {}
    for name, device in devices.items():
        if first.setdefault(device, name) != name:
            raise InputError(
                f'"{first[device]}" and "{name}" have one {what}, device "{device}". Give each its own'
            )


def _genset_port(site: Site, models: Mapping[str, Model]) -> dict[str, Tap]:
    """A lone genset with no meter of its own is measured by the inverter that it feeds."""
    ports = [
        bank.device
        for bank in site.battery
        if bank.device and "genset_kw" in models[bank.device].values and not models[bank.device].discovers
    ]
    if len(site.genset) == 1 and len(ports) == 1:
        return {site.genset[0].name: Tap(ports[0], ("genset_kw",), -1.0 if site.genset[0].invert else 1.0)}
    return {}


def _shared(site: Site, taps: dict[str, Tap]) -> dict[str, Tap]:
    """Loads, arrays or turbines behind one meter share its reading by their size."""
    meters: dict[tuple[str, tuple[str, ...]], list[tuple[str, str, Metered]]] = {}
    for kind, name, table in wired_assets(site):
        if name in taps:
            meters.setdefault((taps[name].device, taps[name].names), []).append((kind, name, table))
    for (device, values), sharing in meters.items():
        if len(sharing) == 1:
            continue
        if len({kind for kind, _, _ in sharing}) > 1 or not isinstance(sharing[0][2], Load | Pv | Wind):
            raise InputError(
                f'"{sharing[0][1]}" and "{sharing[1][1]}" both read {values[0]} of device "{device}". '
                "Give each its own device, or its own value with the key reading"
            )
        total = sum(table.size for _, _, table in sharing)
        for _, name, table in sharing:
            share = table.size / total if total else 1 / len(sharing)
            taps[name] = replace(taps[name], factor=taps[name].factor * share)
    return taps


def gaps(site: Site, wiring: Wiring) -> list[str]:
    """What control cannot do without."""
    found = [
        f'Battery "{bank.name}" has no device that gives its state of charge. Add device or bms to it.'
        for bank in site.battery
        if bank.name not in wiring.gauges
    ]
    unmetered = [name for name in wiring.kinds if name not in wiring.taps]
    others = [name for name in unmetered if wiring.kinds[name] != "load"]
    if len(others) + (len(unmetered) > len(others)) > 1:
        names = ", ".join(f'"{name}"' for name in unmetered)
        found.append(
            f"{names} have no meter, and the power balance can give only one source or the loads. "
            "Add device to the others."
        )
    return found


def check_runnable(site: Site, wiring: Wiring) -> None:
    """Raises InputError if the daemon cannot run this site."""
    if not site.device:
        raise InputError(f"{site.source}: has no [[device]] to read. Add one; `mgw init` shows how.")
    if site.dispatch.strategy == "perfect":
        raise InputError(f'{site.source}: strategy "perfect" is only for `mgw simulate`. Use "optimal".')
    if site.site.mode == "control" and (found := gaps(site, wiring)):
        raise InputError(f"{site.source}: cannot run in control mode. {found[0]}")
