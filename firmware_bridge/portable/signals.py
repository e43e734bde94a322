"""The inputs and outputs of the hysteresis, fuzzy and tree controllers."""

INPUTS = (
    "soc_pct",
    "battery_pct",
    "battery_h",
    "hydrogen_pct",
    "load_kw",
    "renewable_kw",
    "net_kw",
    "cover_pct",
    "hour",
    "price_pct",
)
FLAGS = ("genset_on", "electrolyser_on", "fuel_cell_on", "grid_up", "curtailed")  # inputs that are 0 or 1

# A controller may answer for each with a vote from 0 to 100, and under NAME_pct with a power in % of the
# rating. What it leaves out is done as in load following.
LEVERS = ("genset", "electrolyser", "fuel_cell", "grid")
POWERS = tuple(lever + "_pct" for lever in LEVERS)
YES, NO = 100.0, 0.0
_MAJORITY = 50.01  # a tie is no, whatever the rounding

_LONGEST_H, _MOST_COVER_PCT = 48.0, 500.0


def is_wanted(wishes: dict[str, float], lever: str) -> bool:
    """Whether a controller's vote for this machine, or for the grid, is above 50."""
    return wishes.get(lever, NO) > _MAJORITY


def share_pct(part: float, whole: float, most_pct: float = 100.0) -> float:
    """Return `part` as a percentage of `whole`, from 0 to `most_pct`."""
    if part <= 0:
        return 0.0
    return most_pct if 100 * part >= most_pct * whole else 100 * part / whole


def inputs(plant: dict[str, float], readings: dict[str, float]) -> dict[str, float]:
    """Return the readings together with the inputs that are derived from them and the plant's ratings."""
    load_kw, renewable_kw = readings["load_kw"], readings["renewable_kw"]
    above_pct, cheapest = readings["soc_pct"] - plant["floor_pct"], plant["cheapest_price"]
    paying = plant["paying_price"] - cheapest
    found = dict(readings)
    if plant["battery_kwh"]:
        found["battery_pct"] = share_pct(above_pct, plant["top_pct"] - plant["floor_pct"])
    else:  # like a very small one, so that rules which wait for a full battery still act
        found["battery_pct"] = 100.0 if renewable_kw > load_kw else 0.0
    found["battery_h"] = share_pct(above_pct / 100 * plant["battery_kwh"], load_kw, 100 * _LONGEST_H) / 100
    found["net_kw"] = load_kw - renewable_kw
    found["cover_pct"] = share_pct(renewable_kw, load_kw, _MOST_COVER_PCT)
    found["price_pct"] = share_pct(readings["price"] - cheapest, paying) if paying > 0 else 100.0
    found["grid_up"] = float(readings["import_kw"] > 0 and readings["import_kw"] >= found["net_kw"])
    return found
