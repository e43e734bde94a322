"""One tick on real devices: readings in, wishes for each device out. It wraps the control step."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from msgspec import structs

from gateway.control.memory import LONG_AGO_S, Memory, Now, Switched
from gateway.control.situation import Situation, assess
from gateway.control.step import Decision, decide
from gateway.dispatch.plan import Plan
from gateway.errors import InputError
from gateway.live.alarms import Happening
from gateway.live.contactors import Contactors
from gateway.live.levers import Levers, Wishes
from gateway.live.powers import Readings
from gateway.live.secondary import Secondary
from gateway.live.senses import Senses, View
from gateway.live.sequence import ASKED, LATCHED, Phase, Sequence, adopted, advance, resumed, unlatched
from gateway.live.state import Action, Override, Saved
from gateway.live.ties import port_powers_kw
from gateway.plant import GensetReading, Snapshot
from gateway.secondary.modes import Mode
from gateway.site.model import GRID, Genset, Site
from gateway.site.ports import joined, with_ports
from gateway.site.wiring import Wiring

_WANTED_FOR_S, _SPINS_DOWN_S, _SHORTEST_RUN_MIN = 10, 60, 10
_ACTIONS = {"genset": ("start", "stop"), "load": ("shed",), GRID: ("island",)}
_OURS = frozenset({Phase.STARTING, Phase.WARM_UP, Phase.RUNNING})
_STARTABLE = frozenset({Phase.STOPPED, Phase.STOPPING, Phase.COOL_DOWN})


@dataclass(frozen=True)
class Outcome:
    situation: Situation
    decision: Decision
    wishes: Wishes
    happened: list[Happening]

    @property
    def command_kw(self) -> dict[str, float]:
        """By asset. A genset that is off has none."""
        return joined(self.situation.site, self.decision.commands.kw)


class Supervisor:
    def __init__(self, site: Site, wiring: Wiring, saved: Saved, lag_s: float) -> None:
        self._wiring, self._lag_s = wiring, lag_s
        self._controls = site.site.mode == "control"
        self._site = with_ports(_as_switchable(site, wiring) if self._controls else site)
        self._timeless = structs.replace(
            self._site,
            genset=tuple(
                structs.replace(genset, quiet_hours=(), quiet_strict=False) for genset in site.genset
            ),
        )
        standing = saved.standing
        latched = {name: state for name, state in standing.sequences.items() if state.phase in LATCHED}
        kept = standing if self._controls else replace(standing, sequences=latched, opened_s={}, overrides={})
        self.memory = Memory(standing.gensets, saved.last_full_s)
        self.sequences = {genset.name: kept.sequences.get(genset.name, Sequence()) for genset in site.genset}
        self.overrides = {name: held for name, held in kept.overrides.items() if name in wiring.switches}
        self.contactors = Contactors([x.name for x in site.load if x.name in wiring.switches], kept.opened_s)
        self._senses, self._levers = Senses(site, wiring, saved.soc_pct), Levers(site, wiring)
        self.secondary = Secondary(site, wiring, lag_s)
        self._resumed = False
        self._wanted: frozenset[str] = frozenset()
        self._wanted_s: dict[str, float] = {}  # since when a standing genset has been wanted

    def carry_on_from(self, old: "Supervisor") -> None:
        """After a reload, which interrupts nothing."""
        self._senses.carry_on_from(old._senses)
        self.secondary.carry_on_from(old.secondary)
        self._resumed, self._wanted = old._resumed, old._wanted

    def look(self, readings: Readings, lagging: Collection[str], now: Now, step_s: float) -> View:
        """`lagging` names the devices whose values are too old to say whether a genset has obeyed."""
        off = [name for name, state in self.sequences.items() if state.phase not in {*ASKED, Phase.MANUAL}]
        view = self._senses.view(readings, now.monotonic_s, step_s, off=[*off, *self.contactors.opened_s])
        unsure = [
            name
            for name in view.gensets
            if name in self._wiring.taps and self._wiring.taps[name].device in lagging
        ]
        return replace(
            view, gensets={**view.gensets, **{n: replace(view.gensets[n], turning=None) for n in unsure}}
        )

    def act(
        self,
        readings: Readings,
        view: View,
        plan: Plan | None,
        now: Now,
        agreed_kw: Mapping[str, float],
        *,
        timeless: bool,
        awaiting_plan: bool,
    ) -> Outcome:
        """`timeless` says that the clock is in doubt, so quiet hours cannot be placed."""
        happened = self._expire_overrides(now)
        if not self._resumed:
            for name, saved in self.sequences.items():
                self.sequences[name] = resumed(saved, view.gensets[name], now.monotonic_s)
                if self.sequences[name] != saved:
                    self._interrupted(name, now)
            self._resumed = True
        happened += self._adopt(view, now)
        happened += self.secondary.look(view, now, asked=GRID in self.overrides)
        if self.secondary.mode is Mode.ISLANDING:
            view = replace(view, grid_available=False)  # so that the site takes over before the breaker opens
        site = self._timeless if timeless else self._site
        view = replace(view, power_kw={**view.power_kw, **port_powers_kw(site, view, agreed_kw)})
        snapshot = self._snapshot(readings, view, keep_running=False)
        decision = decide(site, snapshot, plan, self.memory, now)
        if awaiting_plan and not decision.followed_plan and any(g.running for g in snapshot.gensets.values()):
            # The rules would stop a genset that the plan, a moment later, would start again.
            decision = decide(site, self._snapshot(readings, view, keep_running=True), plan, self.memory, now)
        situation = assess(site, snapshot, self.memory, now)
        if not self._controls:
            self.memory = situation.memory
            changed = sorted(self._wanted ^ decision.commands.running)
            self._wanted = decision.commands.running
            words = {name: "start" if name in self._wanted else "stop" for name in changed}
            happened += [
                Happening("would", n, f'Control would {word} genset "{n}".') for n, word in words.items()
            ]
            return Outcome(situation, decision, {}, happened)
        self.memory = situation.memory
        happened += self._advance_gensets(view, decision, now)
        before = set(self.contactors.opened_s)
        self.secondary.switch_loads(self.contactors, situation, decision.commands, readings, self._held_off())
        for name in sorted(before ^ set(self.contactors.opened_s)):
            happened.append(
                Happening("load", name, f'Load "{name}" is switched {"on" if name in before else "off"}.')
            )
        phases = {name: state.phase for name, state in self.sequences.items()}
        wishes = self._levers.wishes(
            situation, view, decision.commands, phases, self.contactors.opened_s, agreed_kw
        )
        if GRID in self.overrides and (why := self.secondary.against_island(situation)):
            del self.overrides[GRID]
            happened.append(Happening("override", GRID, f"The planned island is given up: {why}."))
        self.secondary.add_wishes(wishes, situation, view, self._levers.grid_formers(site.battery))
        return Outcome(situation, decision, wishes, happened)

    def override(self, asset: str, action: Action | None, until_s: float) -> None:
        """None ends the asset's override. Raises InputError."""
        if not self._controls:
            raise InputError('The site is in observe mode, which commands nothing. Set mode = "control".')
        if asset not in self._wiring.switches:
            names = ", ".join(f'"{name}"' for name in self._wiring.switches) or "none"
            raise InputError(f'"{asset}" is not a genset, load or grid with a switch. Those are: {names}.')
        if action is None:
            self.overrides.pop(asset, None)
        elif action not in (fitting := _ACTIONS[self._wiring.kinds[asset]]):
            raise InputError(f'"{asset}" is a {self._wiring.kinds[asset]}. Use {" or ".join(fitting)}.')
        else:
            self.overrides[asset] = Override(action, until_s)

    def unlatch(self, genset: str, now_s: float) -> None:
        self.sequences[genset] = unlatched(self.sequences[genset], now_s)

    def handed_back(self, now: Now) -> None:
        """The devices have been released, which stops our gensets and connects every load."""
        ours = [name for name, state in self.sequences.items() if state.phase in ASKED]
        self.sequences |= {name: Sequence(Phase.STOPPING, now.monotonic_s) for name in ours}
        for name in ours:
            self._interrupted(name, now)
        self.contactors.opened_s.clear()

    def _stamp(self, genset: str, *, running: bool, at_s: float) -> None:
        self.memory = replace(self.memory, gensets={**self.memory.gensets, genset: Switched(running, at_s)})

    def _interrupted(self, name: str, now: Now) -> None:
        """A run that our own restart cut short may go on after a short rest, not a whole minimum stop."""
        stop_s = 60 * next(genset.min_stop_min for genset in self._site.genset if genset.name == name)
        self._stamp(name, running=False, at_s=now.monotonic_s - max(0.0, stop_s - _SPINS_DOWN_S))

    def _overridden(self, action: Action) -> list[str]:
        return [name for name, held in self.overrides.items() if held.action == action]

    def _held_off(self) -> list[str]:
        return [*self._overridden("shed"), *self.secondary.suspects]

    def _adopt(self, view: View, now: Now) -> list[Happening]:
        happened = []
        for name, state in self.sequences.items() if self._controls else ():
            self.sequences[name] = adopted(state, view.gensets[name], now.monotonic_s)
            if self.sequences[name] is not state:
                self._stamp(name, running=True, at_s=now.monotonic_s)
                happened.append(Happening("genset", name, f'Genset "{name}": taken over from its node.'))
        return happened

    def _expire_overrides(self, now: Now) -> list[Happening]:
        ended = [name for name, held in self.overrides.items() if now.monotonic_s >= held.until_s]
        return [
            Happening("override", name, f'The {self.overrides.pop(name).action} of "{name}" has expired.')
            for name in ended
        ]

    def _snapshot(self, readings: Readings, view: View, *, keep_running: bool) -> Snapshot:
        return Snapshot(
            {**view.power_kw, **dict.fromkeys(self._held_off(), 0.0)},
            view.batteries,
            {g.name: self._genset(g, readings, view, keep_running=keep_running) for g in self._site.genset},
            view.curtailed,
            view.grid_available,
            frozenset(self.contactors.opened_s),
            light_running=True,
        )

    def _genset(self, genset: Genset, readings: Readings, view: View, *, keep_running: bool) -> GensetReading:
        name = genset.name
        feedback, phase, fuel_l = view.gensets[name], self.sequences[name].phase, view.fuel_l.get(name)
        turning = bool(feedback.turning)
        if not self._controls:
            return GensetReading(turning, not feedback.fault, fuel_l)
        if phase is Phase.MANUAL or name not in self._wiring.switches:
            return GensetReading(turning, turning, fuel_l, forced=turning)
        ours = phase in _OURS
        startable = phase in _STARTABLE and self._wiring.switches[name] in readings and not feedback.fault
        available = (ours or startable) and name not in self._overridden("stop")
        forced = name in self._overridden("start") or (ours and keep_running)
        if name in self._overridden("start") or any(bank.needs_charge for bank in view.batteries.values()):
            fuel_l = None  # the tank's sender may be what is wrong, and a try costs nothing
        on_load = phase is Phase.RUNNING and self.sequences[name].still_since_s is None
        return GensetReading(ours, available, fuel_l, forced=forced, on_load=on_load)

    def _advance_gensets(self, view: View, decision: Decision, now: Now) -> list[Happening]:
        happened = []
        for genset in self._site.genset:
            name, before = genset.name, self.sequences[genset.name]
            wanted = name in decision.commands.running and name in self._wiring.switches
            since_s = self._wanted_s[name] = self._wanted_s.get(name, math.inf) if wanted else math.inf
            if wanted and before.phase not in ASKED:
                # A motor's start passes before a genset could help.
                since_s = self._wanted_s[name] = min(since_s, now.monotonic_s)
                wanted = now.monotonic_s + now.tick_s - since_s >= _WANTED_FOR_S
                wanted = wanted and not self.secondary.inverters_go_first(view)
            state = self.sequences[name] = advance(
                genset, before, view.gensets[name], wanted=wanted, now_s=now.monotonic_s, lag_s=self._lag_s
            )
            if state.phase is not before.phase:
                happened.append(Happening("genset", name, f'Genset "{name}": {state.phase}.'))
                self._time_the_engine(name, before, state, now.monotonic_s)
        return happened

    def _time_the_engine(self, name: str, before: Sequence, state: Sequence, now_s: float) -> None:
        """Minimum times count from when the engine turns or stands, not from when it is asked to."""
        if state.phase in _OURS:
            if before.phase not in (Phase.WARM_UP, Phase.COOL_DOWN):
                self._stamp(name, running=True, at_s=now_s)
            elif before.phase is Phase.COOL_DOWN:
                self._stamp(name, running=True, at_s=LONG_AGO_S)
        elif state.phase is Phase.RESTING or (
            before.phase is Phase.STARTING and state.phase is not Phase.MANUAL
        ):
            self._stamp(name, running=False, at_s=LONG_AGO_S)  # it never ran, so it owes no rest
        elif before.phase in ASKED or before.proven:
            self._stamp(name, running=False, at_s=now_s)


def _as_switchable(site: Site, wiring: Wiring) -> Site:
    """A load with no contactor ranks with the dearest, and no real engine is started for a moment."""
    dearest = max((load.unserved_cost_per_kwh for load in site.load), default=0.0)
    loads = (
        load if load.name in wiring.switches else structs.replace(load, unserved_cost_per_kwh=dearest)
        for load in site.load
    )
    gensets = (
        structs.replace(
            genset,
            min_run_min=max(genset.min_run_min, _SHORTEST_RUN_MIN),
            min_stop_min=max(genset.min_stop_min, _SPINS_DOWN_S / 60),
        )
        for genset in site.genset
    )
    return structs.replace(site, load=tuple(loads), genset=tuple(gensets))
