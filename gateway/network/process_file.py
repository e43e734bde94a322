"""The process file, which a user writes and `mgw identify` fills in, and libraries of devices."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
from msgspec import Meta

from gateway.common.arrays import Floats
from gateway.common.errors import InputError
from gateway.common.textfile import read_text
from gateway.forecast.models.network import Network
from gateway.network.classifier import HARMONICS, HOURS, INPUTS, Classifier
from gateway.network.files import naming
from gateway.network.process import Device, Process, Zone
from gateway.network.texts import Read
from gateway.series.wording import listed
from gateway.site import values as v
from gateway.site.decoding import decode_tables, shown
from gateway.site.network import CONSTANT_POWER, Zip
from gateway.site.tables import Table
from gateway.site.values import clock_minute, wants, whole

FORMAT = 1
MAX_FILE_MB, MAX_TABLES, MAX_ZONE_DEVICES = 1, 48, 12
LONGEST_STEP_MIN = 240
LIBRARY = Path(__file__).with_name("devices.toml")
Shares = tuple[float, float, float]

_Clock = Annotated[int, wants('a local time such as "09:00"', clock_minute)]
_Paths = Annotated[tuple[v.Text, ...], wants('a list of files such as ["our-devices.toml"]', max_length=20)]
_Devices = Annotated[
    tuple[v.Name, ...],
    wants(f"a list of up to {MAX_ZONE_DEVICES} devices' names", max_length=MAX_ZONE_DEVICES),
]
_Kw = Annotated[float, Meta(ge=-1e9, le=1e9)]
_ShareRows = Annotated[
    tuple[tuple[Annotated[float, Meta(ge=0, le=1)], ...], ...],
    wants("rows of fractions, one for each device"),
]
_KwRows = Annotated[tuple[tuple[_Kw, _Kw, _Kw], ...], wants("rows of three powers")]
_Weight = Annotated[float, Meta(ge=-1e6, le=1e6)]
_Weights = Annotated[tuple[tuple[_Weight, ...], ...], wants("rows of numbers", max_length=200)]
_Inputs = Annotated[tuple[v.Name, ...], wants("a list of weather columns", max_length=len(INPUTS))]
_Step = Annotated[int, whole(5, LONGEST_STEP_MIN)]
_Window = Annotated[int, whole(0, 360)]


class _Kind(Table, frozen=True, kw_only=True):
    name: v.Name
    zip: Zip


class _Settings(Table, frozen=True, kw_only=True):
    step_min: _Step = 10
    transition_min: _Window = 90
    flexible_zip: Zip = CONSTANT_POWER
    forecasts: v.Switch = True
    libraries: _Paths = ()


class _Device(Table, frozen=True, kw_only=True):
    name: v.Name
    kw: v.Size
    kind: v.Name | None = None
    zip: Zip | None = None

    def __post_init__(self) -> None:
        if self.kind and self.zip:
            raise ValueError("it has both kind and zip. Remove one")


class _Zone(Table, frozen=True, kw_only=True):
    name: v.Name
    start: _Clock
    devices: _Devices = ()
    one_at_a_time: v.Switch = False
    shares: _ShareRows = ()
    flexible_kw: _KwRows = ()


class _Classifier(Table, frozen=True, kw_only=True):
    """The last row of each layer is its bias."""

    inputs: _Inputs
    usual: _Weights
    hidden: _Weights
    output: _Weights


def read_process(path: Path, read: Read = read_text) -> Process:
    """Read a process file and its device libraries. Raises InputError."""
    text = read(path, MAX_FILE_MB)
    hints = {"process": _Settings, "device": tuple[_Device, ...], "zone": tuple[_Zone, ...]}
    hints |= {"classifier": _Classifier}
    with naming(path):
        tables = decode_tables(text, hints, FORMAT, MAX_TABLES)
        if not tables:
            raise InputError("it has no [[zone]], [[device]] or [process]. Describe the load")
    settings: _Settings = tables.get("process", _Settings())
    kinds = _kinds([LIBRARY, *(path.parent / name for name in settings.libraries)], read)
    with naming(path):
        devices, zones = tables.get("device", ()), sorted(tables.get("zone", ()), key=lambda zone: zone.start)
        _check_unique("devices have the name", [shown(device.name.casefold()) for device in devices])
        _check_unique("zones have the name", [shown(zone.name.casefold()) for zone in zones])
        _check_unique("zones start at", [clock(zone.start) for zone in zones])
        known = {device.name.casefold(): _device(device, kinds) for device in devices}
        if idle := set(known) - {name.casefold() for zone in zones for name in zone.devices}:
            raise InputError(f"device {shown(min(idle))} is in no [[zone]]. Add it to one, or remove it")
        zones = zones or [_Zone(name="all day", start=0)]
        outline = Process(
            tuple(_zone(zone, known) for zone in zones),
            transition_min=settings.transition_min,
            flexible_zip=settings.flexible_zip,
            forecasts=settings.forecasts,
        ).unfitted(settings.step_min)
        return replace(
            outline,
            zones=tuple(map(_filled, outline.zones, zones)),
            complete=all(zone.flexible_kw for zone in zones),
            classifier=_classifier(tables["classifier"], len(zones)) if "classifier" in tables else None,
        )


def _classifier(table: _Classifier, zones: int) -> Classifier:
    inputs, units = len(table.inputs), len(table.output) - 1
    shapes = ((inputs, HOURS), (zones + 2 * HARMONICS + inputs + 1, units), (units + 1, zones))
    layers = (table.usual, table.hidden, table.output)
    fits = all(
        [len(row) for row in rows] == [width] * count
        for rows, (count, width) in zip(layers, shapes, strict=True)
    )
    if not (fits and units > 0 and len(set(table.inputs) & set(INPUTS)) == inputs):
        raise InputError(
            "[classifier] does not fit these zones, or is damaged. Remove it and run `mgw identify` again"
        )
    usual, hidden, output = map(np.array, layers)
    network = Network(hidden[:-1], hidden[-1], output[:-1], output[-1], classifies=True)
    return Classifier(dict(zip(table.inputs, usual, strict=True)), network)


def _kinds(paths: Iterable[Path], read: Read) -> dict[str, Shares]:
    """A later library overrules an earlier one."""
    kinds: dict[str, Shares] = {}
    for path in paths:
        text = read(path, MAX_FILE_MB)
        with naming(path):
            found = decode_tables(text, {"kind": tuple[_Kind, ...]}, FORMAT, 1000).get("kind", ())
            _check_unique("kinds have the name", [shown(v.word(kind.name)) for kind in found])
        kinds |= {v.word(kind.name): kind.zip for kind in found}
    return kinds


def _check_unique(phrase: str, values: list[str]) -> None:
    for value, count in Counter(values).items():
        if count > 1:
            raise InputError(f"{count} {phrase} {value}. Give each its own")


def _device(device: _Device, kinds: Mapping[str, Shares]) -> Device:
    if not (shares := device.zip or kinds.get(v.word(device.kind or device.name))):
        raise InputError(
            f"[[device]] {shown(device.name)}: no library has the kind {shown(device.kind or device.name)}. "
            f"Give its zip, add a library, or set kind to one of {listed(sorted(kinds))}"
        )
    return Device(device.name, device.kw, shares)


def _zone(zone: _Zone, known: Mapping[str, Device]) -> Zone:
    where = f"[[zone]] {shown(zone.name)}"
    _check_unique(f"devices of {where} have the name", [shown(name.casefold()) for name in zone.devices])
    for name in zone.devices:
        if name.casefold() not in known:
            raise InputError(f"{where}: there is no [[device]] {shown(name)}. Add it, or correct the name")
    devices = tuple(known[name.casefold()] for name in zone.devices)
    return Zone(zone.name, zone.start, devices, zone.one_at_a_time)


def _filled(built: Zone, zone: _Zone) -> Zone:
    where, steps = f"[[zone]] {shown(zone.name)}", len(built.flexible_kw)

    def filled(key: str, rows: tuple[tuple[float, ...], ...], default: Floats) -> Floats:
        if rows and (len(rows) not in (1, steps) or {len(row) for row in rows} != {default.shape[1]}):
            raise InputError(
                f"{where}: {key} needs 1 or {steps} rows of {default.shape[1]}. "
                "If the zones or devices have changed, remove it and run `mgw identify` again"
            )
        return np.broadcast_to(np.array(rows), default.shape) if rows else default

    return replace(
        built,
        shares=filled("shares", zone.shares, built.shares),
        flexible_kw=filled("flexible_kw", zone.flexible_kw, built.flexible_kw),
    )


def clock(minute: int) -> str:
    """Return a minute of the day as HH:MM."""
    return f"{minute // 60:02}:{minute % 60:02}"


def process_text(process: Process) -> str:
    """Return the text of a complete process file, which needs no library."""

    def table(header: str, **keys: object) -> str:
        return "\n".join(
            [header, *(f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items())]
        )

    def rows(key: str, values: Floats) -> str:
        lines = (f"  [{', '.join(f'{value:.7g}' for value in row)}],\n" for row in values)
        return f"\n{key} = [\n{''.join(lines)}]" if values.size else ""

    settings = {
        key: getattr(process, key) for key in ("step_min", "transition_min", "flexible_zip", "forecasts")
    }
    parts = [f"format = {FORMAT}", table("[process]", **settings)]
    for device in dict.fromkeys(device for zone in process.zones for device in zone.devices):
        parts.append(table("[[device]]", name=device.name, kw=device.kw, zip=device.zip))
    for zone in process.zones:
        keys = {"devices": [device.name for device in zone.devices], "one_at_a_time": zone.one_at_a_time}
        head = table("[[zone]]", name=zone.name, start=clock(zone.start_min), **keys)
        parts.append(head + rows("shares", zone.shares) + rows("flexible_kw", zone.flexible_kw))
    if classifier := process.classifier:
        network = classifier.network
        parts.append(
            table("[classifier]", inputs=list(classifier.usual))
            + rows("usual", np.array(list(classifier.usual.values())))
            + rows("hidden", np.vstack((network.hidden_weights, network.hidden_bias)))
            + rows("output", np.vstack((network.output_weights, network.output_bias)))
        )
    return "\n\n".join(parts) + "\n"
