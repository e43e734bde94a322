"""The daemon against the emulator over real protocols: a week beside `simulate`, and two days of faults."""

from benchmarks.common import (
    DATA,
    FEBRUARY_S,
    ROOT,
    STORED_VALUE_PER_KWH,
    example,
    heading,
    net_cost,
    require,
    row,
    run,
)
from benchmarks.rehearsals import rehearsing
from gateway.store.history import open_history

SERIES = ("--series", DATA / "el_espino_2016.csv", "--start", "2016-06-01")
JUNE_S = FEBRUARY_S + 121 * 86400  # in winter, so that the gensets have work
WARP = 2000
SOC_SLACK_PCT = 1.0  # the gauges give whole points


def week(name: str) -> dict[str, bool]:
    site, series = example(name)
    expected = run(site, series, JUNE_S, 7)
    with rehearsing(site.source.read_text(), *SERIES, "--days", 7, "--warp", WARP) as rehearsal:
        rehearsal.start_gateway()
        live = rehearsal.result()
    cost = live["cost"] - STORED_VALUE_PER_KWH * live["stored_change_kwh"]
    extra_pct = 100 * (cost / net_cost(expected) - 1)
    stored = sum(writes["stored"] for writes in live["writes"].values())
    costs = (f"{net_cost(expected):.1f}", f"{cost:.1f}", f"{extra_pct:+.1f} %")
    starts = f"{expected.ledger.starts} / {live['starts']}"
    row([f"`{name}.toml`", *costs, starts, f"{live['unserved_kwh']:.2f}", stored])
    return {f"{name} within 2 %": abs(extra_pct) <= 2 and live["starts"] > 0}


def bad_days() -> dict[str, bool]:
    site, _ = example("village")
    scenario = ROOT / "config" / "scenarios" / "village-faults.toml"
    options = ("--days", 2, "--warp", WARP // 2, "--scenario", scenario)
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
    columns = ("`simulate`", "Over the wires", "Difference", "Starts", "Unserved kWh", "Stored writes")
    heading(f"A week from 1 June at warp {WARP}", "Site", *columns)
    require(week("el-espino") | week("three-banks") | bad_days())


if __name__ == "__main__":
    main()
