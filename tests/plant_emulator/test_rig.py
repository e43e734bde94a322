"""The plant behind the devices, with no gateway: its dead bus, its engines and its lying meters."""

import pytest

from gateway.common.errors import InputError
from gateway.series.power import site_power
from gateway.site.loader import parse_site
from plant_emulator.record import DarkSpell
from plant_emulator.rig import Rig
from plant_emulator.scenario import Fault, Plant, Scenario, load_scenario
from support.bench import deye, modbus, victron
from support.sites import START, make_series, pv, site_text

BANK = {"capacity_kwh": 20, "charge_kw": 10, "discharge_kw": 10, "soc_min_pct": 20, "soc_initial_pct": 60}
OPEN_BANK = Fault(kind="derated", target="bank", limit_kw=0, at_s=10, for_s=100)


def small_site(**tables):
    return victron(BANK | tables.pop("bank", {}), {"rated_kw": 15, "min_kw": 3, "tank_l": 100}, **tables)


def rig_of(*faults, tables=None, load_kw=6, sun=0, **plant):
    site = parse_site(site_text(**tables or small_site()), "site.toml")
    rig = Rig(site, site_power(site, make_series(9, load_kw, sun)), START, Scenario(faults, Plant(**plant)))
    for twin in rig.twins.values():
        twin.writes = 1  # so that no genset starts by itself
    return rig


def run_to(rig, at_s, **levers):
    for name, told in levers.items():
        rig.twins[name].levers = told
    rig.step(START + at_s - rig.time_s, settles=False)  # or the twins' registers would set the levers
    return rig


def spells(rig, load="village"):
    return [(spell.begin_s - START, spell.end_s - START) for spell in rig.record.dark[load]]


def shown(rig, device, *names):
    return [rig.twins[device].values[name] for name in names]


def test_an_open_bank_darkens_the_bus_until_the_inverter_next_tries():
    rig = run_to(rig_of(OPEN_BANK, sun=0.5), 50)
    assert shown(rig, "gx", "ac_voltage_v", "frequency_hz", "inverter_off", "pv_kw") == [0, 0, 1, 0]
    assert spells(run_to(rig, 300)) == [(10, 130)]
    assert shown(rig, "gx", "ac_voltage_v", "frequency_hz", "inverter_off") == [230, 50, 0]


def test_an_overload_sags_and_then_trips_again_and_again():
    rig = rig_of(load_kw=14)
    served_kw = [run_to(rig, at_s).metered.kw["village"] for at_s in (10, 11, 40, 41, 51)]
    assert served_kw == pytest.approx([10, 0, 0, 10, 0])


def test_a_short_overload_is_ridden_through():
    assert run_to(rig_of(Fault(kind="load-step", factor=2, at_s=5, for_s=8)), 15).supply.live


@pytest.mark.parametrize("step_s", [1, 600])
def test_an_empty_bank_trips_in_the_same_second_at_any_step(step_s):
    rig = rig_of(tables=small_site(bank={"soc_initial_pct": 17, "discharge_efficiency": 1}), start_delay_s=5)
    while rig.time_s < START + 601:
        rig.step(step_s)
    assert spells(rig) == [(240, 601)]  # 2 % of 20 kWh at 6 kW


@pytest.mark.parametrize(("device", "charges"), [("gx", True), ("roof", False)])
def test_on_a_dead_bus_only_pv_on_the_dc_side_charges(device, charges):
    tables = small_site(bank={"soc_initial_pct": 15}, pv=pv(device=device, peak_kw=10))
    tables["device"].append(modbus("roof", "sunspec", 2))
    rig = run_to(rig_of(tables=tables, sun=0.3), 100)
    assert (rig.supply.live, rig.metered.kw["bank"]) == (False, pytest.approx(-3 * charges))
    assert run_to(rig, 560).supply.live == charges  # 2 points above the cut-off


@pytest.mark.parametrize(("limit_kw", "load_kw", "served_kw"), [(7, 6, 6), (5, 6, 0), (30, 17, 0)])
def test_a_genset_feeds_through_a_tripped_inverter_within_its_rating_and_the_input_limit(
    limit_kw, load_kw, served_kw
):
    rig = run_to(rig_of(OPEN_BANK, load_kw=load_kw), 20)
    run_to(rig, 25, panel={"on": 1}, gx={"genset_limit_kw": limit_kw})
    assert rig.metered.kw["village"] == pytest.approx(served_kw)
    assert shown(rig, "panel", "running", "frequency_hz") == [1, 50]
    assert max(run_to(rig, at_s).metered.kw["diesel"] for at_s in range(26, 100)) <= limit_kw


def test_a_live_grid_feeds_through_a_tripped_inverter():
    tables = small_site(grid={"import_kw": 20, "import_price_per_kwh": 0.1})
    assert spells(run_to(rig_of(OPEN_BANK, tables=tables), 60)) == []


def test_a_meter_on_a_dead_bus_is_silent_and_a_shed_load_is_told_from_a_dark_one():
    tables = deye()
    tables["device"][-1] = modbus("contactor", "mgw-node-load", 1)
    rig = run_to(run_to(rig_of(OPEN_BANK, tables=tables, load_kw=3), 5), 20, contactor={"on": 1})
    assert (rig.twins["meter"].fault, rig.twins["inverter"].fault) == ("silent", None)
    assert rig.record.dark["workshop"] == [
        DarkSpell(START + 5, START + 10, shed=True),
        DarkSpell(START + 10, START + 20, shed=False),
    ]


@pytest.mark.parametrize(
    ("kind", "cause", "values"),
    [
        ("stall", "stall", [0, 1, True]),
        ("shutdown", "shutdown", [1, 1, True]),
        ("tank-dry", "fuel", [0, 1, False]),
        ("hand-stop", "person", [0, 0, True]),
    ],
)
def test_each_stop_is_recorded_with_its_cause_and_load(kind, cause, values):
    rig = rig_of(Fault(kind=kind, target="diesel", at_s=50, for_s=50), start_delay_s=10)
    run_to(rig, 80, panel={"on": 1})
    (stop,) = rig.record.stops
    assert (stop.time_s - START, stop.cause, stop.kw, stop.charge_kw) == (50, cause, 15, pytest.approx(9))
    fault, auto, fuel_pct = shown(rig, "panel", "fault", "auto", "fuel_pct")
    assert [fault, auto, fuel_pct > 0] == values
    assert [run_to(rig, at_s).starters["diesel"].turning for at_s in (110, 111)] == [False, True]


@pytest.mark.parametrize(("for_s", "catches"), [(40, True), (70, False)])
def test_a_controller_that_has_given_up_needs_a_new_start_signal(for_s, catches):
    rig = rig_of(Fault(kind="no-start", target="diesel", for_s=for_s), start_delay_s=10)
    assert run_to(rig, 100, panel={"on": 1}).starters["diesel"].turning == catches
    assert run_to(run_to(rig, 101, panel={}), 115, panel={"on": 1}).starters["diesel"].turning


def test_an_engine_runs_on_and_a_start_meanwhile_is_recorded():
    rig = run_to(rig_of(Fault(kind="runs-on", target="diesel", run_on_s=100)), 20, panel={"on": 1})
    run_to(run_to(rig, 50, panel={}), 60, panel={"on": 1})
    assert [start.time_s - START for start in rig.record.starts_while_turning] == [50]
    assert [run_to(rig, at_s, panel={}).starters["diesel"].turning for at_s in (160, 161)] == [True, False]


@pytest.mark.parametrize(
    ("fault", "name", "value"),
    [
        (Fault(kind="soc-glitch", target="bank", soc_pct=0), "soc_pct", 0),
        (Fault(kind="scaled", target="village", factor=0.1), "load_kw", 0.6),
        (Fault(kind="reversed", target="village"), "load_kw", -6),
        (Fault(kind="reversed", target="bank"), "power_kw", -6),
        (Fault(kind="reversed", target="gx"), "power_kw", -6),
        (Fault(kind="pv-includes-battery", target="array"), "pv_kw", 6),
    ],
)
def test_a_meters_fault_changes_one_reading_and_not_the_plant(fault, name, value):
    rig, healthy = rig_of(fault), rig_of()
    assert rig.metered == healthy.metered
    for other in ("soc_pct", "load_kw", "power_kw", "pv_kw"):
        assert shown(rig, "gx", other) == (
            pytest.approx([value]) if other == name else shown(healthy, "gx", other)
        )


def test_losses_lie_between_the_meters():
    rig = rig_of(loss_pct=5)
    assert shown(rig, "gx", "load_kw", "power_kw") == pytest.approx([6, 6.3])
    run_to(rig, 5, panel={"on": 1})
    assert shown(rig, "gx", "genset_kw", "power_kw") == pytest.approx([15, -0.95 * 8.7])


def test_a_twin_knows_its_faults_while_they_last():
    rig = rig_of(Fault(kind="restart", target="gx", for_s=10))
    assert [run_to(rig, at_s).twins["gx"].faults for at_s in (10, 11)] == [{"restart"}, set()]


@pytest.mark.parametrize(
    ("keys", "stage", "message"),
    [
        ('kind = "runs-on"\ntarget = "diesel"', "stepped", 'run_on_s goes with kind = "runs-on"'),
        ('kind = "stall"\ntarget = "diesel"\nsoc_pct = 3', "stepped", "soc_pct goes with"),
        ('kind = "tank-dry"\ntarget = "bank"', "stepped", 'must name a genset. Use one of: "diesel"'),
        ('kind = "clock-step"\noffset_s = -60', "slow", "needs `mgw simulate --tick-s`"),
    ],
)
def test_a_fault_that_cannot_act_is_refused(tmp_path, keys, stage, message):
    (path := tmp_path / "scenario.toml").write_text(f"format = 1\n[[fault]]\n{keys}\n")
    with pytest.raises(InputError, match=message):
        load_scenario(path, parse_site(site_text(**small_site()), "site.toml"), stage)
