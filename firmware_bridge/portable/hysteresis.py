"""Hysteresis control: each machine starts at one state of charge and stops at another."""

from firmware_bridge.portable.signals import NO, YES, share_pct

_LEAST_PCT = 5.0  # a machine inside its band stays on, also while nothing asks for its power
_CHEAPEST_PCT = 1.0
_EMPTY_PCT = 1.0


def wishes(bands: dict[str, float], plant: dict[str, float], now: dict[str, float]) -> dict[str, float]:
    """Return each machine's vote and power, 0 to 100. `bands` has the site file's keys."""
    if not plant["battery_kwh"]:
        return {}
    soc_pct, net_kw = now["soc_pct"], now["net_kw"]

    def supplies(machine: str) -> bool:
        if now[machine + "_on"]:
            return soc_pct < min(bands[machine + "_off_soc_pct"], plant["top_pct"] - 0.1)
        return net_kw > 0 and soc_pct <= bands[machine + "_on_soc_pct"]

    if now["electrolyser_on"]:
        absorbs = soc_pct > bands["electrolyser_off_soc_pct"]
    else:
        has_surplus = net_kw < 0 or now["curtailed"] > 0
        absorbs = has_surplus and soc_pct >= min(bands["electrolyser_on_soc_pct"], plant["top_pct"] - 0.1)
    # The SoC can fall through both levels in one tick, and the fuel cell must still come first.
    on_hydrogen = supplies("fuel_cell") and now["hydrogen_pct"] > _EMPTY_PCT
    covered = on_hydrogen and net_kw <= plant["fuel_cell_kw"] and not now["genset_on"]
    found = {
        "genset": YES if supplies("genset") and not now["grid_up"] and not covered else NO,
        "genset_pct": 100.0,
        "electrolyser": YES if absorbs else NO,
        "electrolyser_pct": max(_LEAST_PCT, share_pct(-net_kw, plant["electrolyser_kw"])),
    }
    # Outside its band a fuel cell is left to load following, so that it still goes before a genset.
    if supplies("fuel_cell"):
        found["fuel_cell"] = YES
        found["fuel_cell_pct"] = max(_LEAST_PCT, share_pct(net_kw, plant["fuel_cell_kw"]))
    if bands["grid_charge_soc_pct"] and now["price_pct"] < _CHEAPEST_PCT:
        # Within one point of the target the batteries are held, or they would charge and discharge in turn.
        above_pct = soc_pct - bands["grid_charge_soc_pct"]
        found["grid"] = YES if above_pct < 1 else NO
        found["grid_pct"] = share_pct(-above_pct / 100 * plant["battery_kwh"], plant["charge_kw"])
    return found
