"""From the control step's commands to what each device can be told."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from firmware_bridge.device import LeverName
from gateway.control.situation import Situation
from gateway.live.senses import View
from gateway.live.sequence import ASKED, Phase
from gateway.live.ties import tie_setpoints_kw
from gateway.plant import Commands
from gateway.site.model import Battery
from gateway.site.ports import without_ports
from gateway.site.wiring import Wiring

_FINE, _COARSE = 0.005, 0.1  # dead-bands as a share of the rating: for set-points, and for limits that wear
_RECHARGE_PCT = 3  # under the ceiling, before a bank may charge again
_TAPER_H = 5 / 60


@dataclass(frozen=True, slots=True)
class Wish:
    value: float | None  # None leaves the lever as it stands
    dead_band: float = 0.0
    urgent: bool = False  # lowering it protects a machine, and does not wait
    insist: bool = True  # write again if the device shows something else


Wishes = dict[str, dict[LeverName, Wish]]  # by device; a lever that is absent is handed back


class Levers:
    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring
        self._full: set[str] = set()

    def wishes(
        self,
        situation: Situation,
        view: View,
        commands: Commands,
        phases: Mapping[str, Phase],
        opened: Collection[str],
        agreed_kw: Mapping[str, float],
    ) -> Wishes:
        wishes: Wishes = {name: {} for name in self._wiring.models}

        def wish(device: str | None, lever: LeverName, what: Wish) -> None:
            if device and lever in self._wiring.models[device].levers:
                wishes[device].setdefault(lever, what)

        site, switches = situation.site, self._wiring.switches
        sighted = all(load.name in view.measured_kw for load in without_ports(site).load)
        formed = situation.import_kw > 0 or any(phases[name] is Phase.RUNNING for name in commands.running)
        slack = set() if formed else self._grid_formers(site.battery)
        for bank in site.battery:
            if bank.name in view.blind:
                continue
            if sighted and bank.name not in slack:
                wish(bank.device, "setpoint_kw", Wish(commands.kw[bank.name], _FINE * bank.size))
            wish(bank.device, "max_charge_kw", self._max_charge(bank, situation))
            for lever, what in _genset_levers(bank, situation, commands, phases).items():
                wish(bank.device, lever, what)
        for genset in site.genset:
            # Never insist: whoever changed it at the panel had a reason.
            asked = float(phases[genset.name] in ASKED) if view.gensets[genset.name].auto else None
            wish(switches.get(genset.name), "on", Wish(asked, insist=False))
            if phases[genset.name] in ASKED:
                wish(
                    genset.device, "setpoint_kw", Wish(commands.kw.get(genset.name, 0.0), _FINE * genset.size)
                )
        for load in site.load:
            # The coil sheds, so that a dead gateway leaves the lights on.
            wish(switches.get(load.name), "on", Wish(float(load.name in opened)))
        sink_kw = _sink_kw(situation, commands)
        for tie, kw in zip(site.tie, tie_setpoints_kw(situation, commands, agreed_kw, sink_kw), strict=True):
            wish(tie.device, "setpoint_kw", Wish(kw if sighted else 0.0, _FINE * tie.size))
        if sighted:
            for device, (kw, rated_kw) in _renewable_limits(situation, sink_kw).items():
                wish(device, "limit_kw", Wish(kw, _FINE * rated_kw, urgent=True))
        return wishes

    def _grid_formers(self, banks: tuple[Battery, ...]) -> set[str]:
        """With no genset or grid, some bank must be left free to take up the slack."""
        models = self._wiring.models
        free = {
            b.name
            for b in banks
            if b.grid_forming or not b.device or "setpoint_kw" not in models[b.device].levers
        }
        return free or {bank.name for bank in sorted(banks, key=lambda bank: -bank.size)[:1]}

    def _max_charge(self, bank: Battery, situation: Situation) -> Wish:
        soc_pct = situation.state.soc_pct[bank.name]
        if bank.soc_max_pct < 100 and soc_pct >= bank.soc_max_pct:
            self._full.add(bank.name)
        elif bank.soc_max_pct == 100 or soc_pct < bank.soc_max_pct - _RECHARGE_PCT:
            self._full.discard(bank.name)
        return Wish(0.0 if bank.name in self._full else bank.charge_kw, _COARSE * bank.size, urgent=True)


def _genset_levers(
    bank: Battery, situation: Situation, commands: Commands, phases: Mapping[str, Phase]
) -> dict[LeverName, Wish]:
    """An inverter-charger takes no set-point. What it may draw decides how hard the genset works."""
    site = situation.site
    asked = [genset for genset in site.genset if phases[genset.name] in ASKED]
    if situation.import_kw or (not asked and Phase.MANUAL in phases.values()):
        return {}  # a grid may share the input, and a person's run should have the installer's settings
    if all(phases[genset.name] is Phase.STARTING and not genset.warm_up_s for genset in asked):
        return dict.fromkeys(("genset_limit_kw", "genset_charge_kw"), Wish(None))
    share = bank.size / sum(other.size for other in site.battery) if bank.size else 0.0
    output_kw = sum(
        commands.kw.get(genset.name, genset.min_kw) if phases[genset.name] is Phase.RUNNING else genset.min_kw
        for genset in asked
    )
    connected_kw = sum(
        commands.kw[load.name] for load in site.load if load.name not in situation.snapshot.disconnected
    )
    charge_kw = output_kw - max(0.0, connected_kw - situation.renewable_kw)
    dead_band = _COARSE * share * sum(genset.rated_kw for genset in asked)
    return {
        "genset_limit_kw": Wish(share * output_kw, dead_band),
        # This one does not hold back the load's share, so it keeps a dead-band under the rating.
        "genset_charge_kw": Wish(max(0.0, share * charge_kw - dead_band / 2), dead_band / 2, urgent=True),
    }


def _sink_kw(situation: Situation, commands: Commands) -> float:
    """What the plant could take from sun, wind and its neighbours."""
    site, snapshot = situation.site, situation.snapshot
    sink_kw = situation.export_kw - sum(g.min_kw for g in site.genset if g.name in commands.running)
    sink_kw += sum(
        snapshot.power_kw[load.name] for load in site.load if load.name not in snapshot.disconnected
    )
    for bank in site.battery:
        room_kwh = max(0.0, bank.kwh(bank.soc_max_pct - situation.state.soc_pct[bank.name]))
        sink_kw += min(bank.charge_kw, room_kwh / max(_TAPER_H, situation.tick_h))
    return sink_kw


def _renewable_limits(situation: Situation, sink_kw: float) -> dict[str, tuple[float, float]]:
    """Per device: its limit and its rating.

    The limit is what the plant could take, not what it takes now. Else the output could never rise.
    """
    site, snapshot = without_ports(situation.site), situation.snapshot
    own_kw = sum(snapshot.power_kw[source.name] for source in site.renewables)
    sink_kw -= situation.renewable_kw - own_kw
    spare_kw = sink_kw - own_kw
    limits: dict[str, tuple[float, float]] = {}
    for source in site.renewables:
        now_kw = snapshot.power_kw[source.name]
        if spare_kw < 0 and own_kw > 0:
            kw = now_kw * max(0.0, sink_kw) / own_kw
        else:
            kw = now_kw + max(0.0, spare_kw) * source.size / sum(other.size for other in site.renewables)
        before = limits.get(source.device or "", (0.0, 0.0))
        limits[source.device or ""] = (before[0] + min(kw, source.size), before[1] + source.size)
    return limits
