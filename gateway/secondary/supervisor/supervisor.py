"""One tick on real devices: readings in, wishes for each device out. It wraps the control step."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from msgspec import structs

from gateway.common.errors import InputError
from gateway.secondary.actuation.contactors import Contactors
from gateway.secondary.actuation.genset_sequence import ASKED, LATCHED, Phase, unlatched
from gateway.secondary.actuation.gensets import GensetSequencer
from gateway.secondary.actuation.overrides import Action, Overrides
from gateway.secondary.actuation.setpoints import SetpointMapper, Setpoints
from gateway.secondary.actuation.ties import port_powers_kw
from gateway.secondary.actuation.voltage_setpoints import add_setpoints
from gateway.secondary.alarms.alarm_list import Event
from gateway.secondary.control.memory import Memory, Now, Switched
from gateway.secondary.control.situation import Situation, assess
from gateway.secondary.control.step import Decision, decide
from gateway.secondary.dispatch.plan import Plan
from gateway.secondary.estimation.estimator import Estimator, PlantEstimate
from gateway.secondary.estimation.powers import Readings
from gateway.secondary.plant import GensetReading, Snapshot
from gateway.secondary.restoration.controller import RestorationController
from gateway.secondary.restoration.modes import Mode
from gateway.secondary.supervisor.conditions import plant_conditions
from gateway.secondary.supervisor.controllable_site import controllable_site
from gateway.secondary.supervisor.hydrogen import HydrogenPlant
from gateway.secondary.supervisor.state import Saved
from gateway.site.assets import GRID
from gateway.site.controllers import Laws
from gateway.site.hydrogen import mode_at
from gateway.site.model import Site
from gateway.site.tie_ports import joined, with_ports
from gateway.site.wiring import Wiring

_AT_CEILING_SHARE = 0.9
_ANSWERS_IN_S = 10  # a write, the machine's ramp and a read, on a slow bus


@dataclass(frozen=True)
class Outcome:
    situation: Situation
    decision: Decision
    setpoints: Setpoints
    events: list[Event]

    @property
    def command_kw(self) -> dict[str, float]:
        """By asset. A genset that is off has none."""
        return joined(self.situation.site, self.decision.commands.kw)


class Supervisor:
    def __init__(self, site: Site, wiring: Wiring, saved: Saved, lag_s: float) -> None:
        self._file, self._wiring = site, wiring
        self._controls = site.site.mode == "control"
        self._site = with_ports(controllable_site(site, wiring) if self._controls else site)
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
        self._engines = GensetSequencer(self._site, wiring, kept.sequences, self._stamp, lag_s)
        self.sequences = self._engines.sequences
        self._plants = {
            store.name: HydrogenPlant(store, wiring.hydrogen[store.name], lag_s, controls=self._controls)
            for store in site.hydrogen
        }
        self.overrides = Overrides(wiring, kept.overrides)
        self.contactors = Contactors([x.name for x in site.load if x.name in wiring.switches], kept.opened_s)
        self._estimator, self._levers = Estimator(site, wiring, saved.soc_pct), SetpointMapper(site, wiring)
        self.secondary = RestorationController(site, wiring, lag_s)
        self._wanted: frozenset[str] = frozenset()

    def adopt(self, laws: Laws) -> None:
        self._site = structs.replace(self._site, laws=laws)
        self._timeless = structs.replace(self._timeless, laws=laws)

    def carry_on_from(self, old: "Supervisor") -> None:
        """After a reload, which interrupts nothing."""
        self._estimator.carry_on_from(old._estimator)
        self.secondary.carry_on_from(old.secondary)
        self._engines.resumed, self._wanted = old._engines.resumed, old._wanted
        self.memory = replace(self.memory, stacks=old.memory.stacks)
        for name in self._plants.keys() & old._plants.keys():
            self._plants[name].carry_on_from(old._plants[name])

    def look(self, readings: Readings, lagging: Collection[str], now: Now, step_s: float) -> PlantEstimate:
        """`lagging` names the devices whose values are too old to say whether a genset has obeyed."""
        off = [name for name, state in self.sequences.items() if state.phase not in {*ASKED, Phase.MANUAL}]
        off += [name for name, plant in self._plants.items() if plant.is_idle]
        estimate = self._estimator.estimate(
            readings, now.monotonic_s, step_s, off=[*off, *self.contactors.opened_s]
        )
        unsure = [
            name
            for name in estimate.gensets
            if name in self._wiring.meter_points and self._wiring.meter_points[name].device in lagging
        ]
        return replace(
            estimate,
            gensets={**estimate.gensets, **{n: replace(estimate.gensets[n], turning=None) for n in unsure}},
        )

    def act(
        self,
        readings: Readings,
        estimate: PlantEstimate,
        plan: Plan | None,
        now: Now,
        agreed_kw: Mapping[str, float],
        *,
        timeless: bool,
        awaiting_plan: bool,
    ) -> Outcome:
        """`timeless` says that the clock is in doubt, so quiet hours cannot be placed."""
        events = self.overrides.expire(now.monotonic_s)
        events += self._engines.catch_up(estimate, now)
        events += self.secondary.look(estimate, now, asked=GRID in self.overrides)
        if self.secondary.mode is Mode.ISLANDING:
            estimate = replace(
                estimate, grid_available=False
            )  # so that the site takes over before the breaker opens
        site = self._timeless if timeless else self._site
        estimate = replace(
            estimate, power_kw={**estimate.power_kw, **port_powers_kw(site, estimate, agreed_kw)}
        )
        snapshot = self._snapshot(readings, estimate, now)
        decision = decide(site, snapshot, plan, self.memory, now)
        if awaiting_plan and not decision.followed_plan and any(g.running for g in snapshot.gensets.values()):
            # The rules would stop a genset that the plan, a moment later, would start again.
            kept = replace(snapshot, gensets=self._gensets(readings, estimate, keep_running=True))
            decision = decide(site, kept, plan, self.memory, now)
        situation = assess(site, snapshot, self.memory, now)
        self.memory = replace(situation.memory, feeder=decision.memory.feeder)
        if not self._controls:
            changed = sorted(self._wanted ^ decision.commands.running)
            self._wanted = decision.commands.running
            words = {name: "start" if name in self._wanted else "stop" for name in changed}
            events += [Event("would", n, f'Control would {word} genset "{n}".') for n, word in words.items()]
            return Outcome(situation, decision, {}, events)
        may_start = not self.secondary.inverters_go_first(estimate)
        events += self._engines.advance(estimate, decision.commands.running, now, may_start=may_start)
        before = set(self.contactors.opened_s)
        self.secondary.switch_loads(self.contactors, situation, decision.commands, readings, self._held_off())
        for name in sorted(before ^ set(self.contactors.opened_s)):
            events.append(
                Event("load", name, f'Load "{name}" is switched {"on" if name in before else "off"}.')
            )
        phases = {name: state.phase for name, state in self.sequences.items()}
        setpoints = self._levers.setpoints(
            situation, estimate, decision.commands, phases, self.contactors.opened_s, agreed_kw
        )
        add_setpoints(setpoints, self._file, self._wiring, decision.commands)
        for name, plant in self._plants.items():
            events += plant.command(decision.commands.kw[name], setpoints)
        if GRID in self.overrides and (why := self.secondary.against_island(situation)):
            del self.overrides[GRID]
            events.append(Event("override", GRID, f"The planned island is given up: {why}."))
        self.secondary.add_setpoints(
            setpoints, situation, estimate, decision.commands, self._levers.grid_formers(site.battery)
        )
        return Outcome(situation, decision, setpoints, events)

    def override(self, asset: str, action: Action | None, until_s: float) -> None:
        """None ends the asset's override. Raises InputError."""
        if not self._controls:
            raise InputError(
                'The site is in observe mode, which commands nothing. Set mode = "control", then reload.'
            )
        self.overrides.ask(asset, action, until_s)
        if asset in self._plants and action in ("start", "fill"):
            self._plants[asset].try_again()

    def unlatch(self, genset: str, now_s: float) -> None:
        self.sequences[genset] = unlatched(self.sequences[genset], now_s)

    def handed_back(self, now: Now) -> None:
        """The devices have been released, which stops our gensets and connects every load."""
        self._engines.handed_back(now)
        for plant in self._plants.values():
            plant.handed_back()
        self.contactors.opened_s.clear()

    def conditions(self, readings: Readings, estimate: PlantEstimate, outcome: Outcome) -> dict[str, str]:
        now, commands = outcome.situation.now, outcome.decision.commands
        shed = [name for name in self.contactors.opened_s if name not in self.overrides]
        found = plant_conditions(self._file, self._wiring, readings, estimate, self.sequences, shed)
        for name, plant in self._plants.items():
            found |= plant.conditions(estimate, now.monotonic_s)
            if outcome.situation.snapshot.hydrogen[name].forced not in (None, mode_at(commands.kw[name])):
                found[f"override:{name}"] = (
                    f'"{name}" may not run now: see its tank, its alarms, and whether the site can give or '
                    "take its least power."
                )
        for name in self.sequences:
            if self.overrides.action(name) == "start" and name not in commands.running:
                found[f"override:{name}"] = (
                    f'Genset "{name}" may not start now: see its minimum stop time, quiet hours and alarms.'
                )
        return self.secondary.conditions(found, readings, now)

    def _stamp(self, genset: str, switched: Switched) -> None:
        self.memory = replace(self.memory, gensets={**self.memory.gensets, genset: switched})

    def _held_off(self) -> list[str]:
        shed = (name for name, held in self.overrides.items() if held.action == "shed")
        return [*shed, *self.secondary.suspects]

    def _held_back(self, estimate: PlantEstimate) -> set[str]:
        """The renewables that stand at a ceiling which the network sets."""
        ceiling_kw = self.memory.feeder.ceiling_kw
        return {name for name, kw in ceiling_kw.items() if estimate.power_kw[name] > _AT_CEILING_SHARE * kw}

    def _gensets(
        self, readings: Readings, estimate: PlantEstimate, *, keep_running: bool
    ) -> dict[str, GensetReading]:
        return {
            g.name: self._engines.reading(
                g, readings, estimate, self.overrides.action(g.name), keep_running=keep_running
            )
            for g in self._site.genset
        }

    def _snapshot(self, readings: Readings, estimate: PlantEstimate, now: Now) -> Snapshot:
        return Snapshot(
            {**estimate.power_kw, **dict.fromkeys(self._held_off(), 0.0)},
            estimate.batteries,
            self._gensets(readings, estimate, keep_running=False),
            estimate.curtailed | self._held_back(estimate),
            estimate.grid_available,
            frozenset(self.contactors.opened_s),
            light_running=True,
            by_balance=frozenset(load.name for load in self._file.load if not load.device),
            voltage_pu=estimate.voltage_pu,
            lag_s=max(_ANSWERS_IN_S, 3 * now.tick_s),
            hydrogen={
                name: plant.reading(readings, estimate, self.overrides.action(name), now.monotonic_s)
                for name, plant in self._plants.items()
            },
        )
