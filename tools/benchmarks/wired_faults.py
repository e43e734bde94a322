"""The daemon against the emulator over real protocols, through two days of faults."""

from benchmarks.common import (
    DATA,
    ROOT,
    example,
    heading,
    require,
    row,
)
from benchmarks.rehearsals import rehearsing
from gateway.store.history import open_history

SERIES = ("--series", DATA / "el_espino_2016.csv", "--start", "2016-06-01")
WARP = 1000
SOC_SLACK_PCT = 1.0  # the gauges give whole points


def bad_days() -> dict[str, bool]:
    site, _ = example("village")
    scenario = ROOT / "config" / "scenarios" / "village-faults.toml"
    options = ("--days", 2, "--warp", WARP, "--scenario", scenario)
    with rehearsing(site.source.read_text(), *SERIES, *options) as rehearsal:
        rehearsal.start_gateway()
        live = rehearsal.result()
        alarms = {
            event.subject for event in open_history(rehearsal.store).events(10_000) if event.kind == "alarm"
        }
    heading(
        "Two days of faults on village.toml",
        "Clinic unserved kWh",
        "Homes unserved kWh",
        "SoC range",
        "Alarms",
    )
    lost, ranges = live["unserved_by_load_kwh"], live["soc_range_pct"]
    spans = ", ".join(f"{low:.1f} to {high:.1f} %" for low, high in ranges.values())
    row([f"{lost['clinic']:.3f}", f"{lost['homes']:.3f}", spans, ", ".join(sorted(alarms))])
    return {
        "the clinic stays on": lost["clinic"] < 1e-6,
        "the batteries stay in their band": all(
            ranges[bank.name][0] >= bank.soc_min_pct - SOC_SLACK_PCT for bank in site.battery
        ),
        "device, planner and disk faults raise alarms": {"device:old-inverter", "planner", "store-unwritable"}
        <= alarms,
    }


def main() -> None:
    require(bad_days())


if __name__ == "__main__":
    main()
