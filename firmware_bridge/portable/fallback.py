"""The rules for starting and stopping a genset when there is no plan."""

# A genset starts while the batteries can still carry the load this long, and stops only once they
# can carry it longer, so that it does not stop and start around one threshold.
_START_LEAD_H, _STOP_LEAD_H = 5 / 60, 15 / 60
_NEARLY_THERE = 0.001  # of the capacity


def lead_h(warm_up_s: float, *, running: bool) -> float:
    """Return the hours for which the batteries must be able to carry the load for a genset to be off."""
    return (_STOP_LEAD_H if running else _START_LEAD_H) + warm_up_s / 3600


def lasting_kw(spare_kwh: float, efficiency: float, discharge_kw: float, hours: float) -> float:
    """Return the power that a bank can sustain for `hours` from `spare_kwh` above its minimum SoC."""
    return min(discharge_kw, max(0.0, spare_kwh) * efficiency / hours)


def charge_goes_on(lacking_kwh: float, capacity_kwh: float) -> bool:
    """Whether a started genset keeps charging batteries that are `lacking_kwh` below their set-point."""
    return lacking_kwh > _NEARLY_THERE * capacity_kwh
