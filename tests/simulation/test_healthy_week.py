"""The healthy week's check of alarms, and a wrong clock in a stepped run."""

from benchmarks.campaign_cases import family_site
from benchmarks.healthy_week import healthy_run, is_borne_out
from gateway.cli.stepped_simulation import Span, SteppedSite
from gateway.series.power import site_power
from gateway.simulation.simulated_gateway import RaisedAlarm
from gateway.site.clock import iso_time
from plant_emulator.record import DarkSpell
from plant_emulator.scenario import Fault, Scenario
from support.sites import START, make_series


def test_an_alarm_is_false_unless_the_plant_bears_it_out():
    site, stepped = healthy_run("deye-relay", 0.01, 10)
    rig, keys = stepped.rig, ("balance", "blackout", "shed:workshop", "shed:clinic", "low:bank")
    assert stepped.gateway.alarms == []

    def borne_out():
        return {
            key for key in keys if is_borne_out(RaisedAlarm(key, "", iso_time(rig.time_s, "UTC")), site, rig)
        }

    assert borne_out() == set()
    rig.record.dark["workshop"].append(DarkSpell(rig.time_s - 60, rig.time_s, shed=True))
    assert borne_out() == {"shed:workshop"}


def test_a_clock_step_moves_the_gateways_clock_and_not_its_other_faults():
    site = family_site("victron")
    faults = (Fault(kind="clock-step", offset_s=-3600, at_s=2, for_s=2), Fault(kind="disk-full", at_s=3))
    stepped = SteppedSite(site, site_power(site, make_series(2)), Span(START, START + 5, 1), Scenario(faults))
    platform, seen = stepped.gateway.platform, []
    for at_s in range(5):
        stepped.tick(START + at_s)
        seen.append((platform.clock.utc_s() - START, platform.has_fault("disk-full")))
    assert seen == [(0, False), (1, False), (-3598, False), (-3597, True), (4, True)]
