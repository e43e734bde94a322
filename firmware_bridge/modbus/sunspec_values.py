"""What the points of SunSpec's measurement models mean, in our names, units and signs."""

from firmware_bridge.modbus.sunspec_models import SPOTS, Reading

Found = dict[str, float | None]  # None is a value that the device does not give

# St of models 101 to 113. InvSt of model 701 counts from one lower.
_OFF, _SLEEPING, _SHUTTING_DOWN, _FAULT, _STANDBY = 1, 2, 6, 7, 8
_BANK_DISCONNECTED, _BANK_FAULT = 1, 99
_LOW_BATTERY_EVENTS = 1 << 11 | 1 << 12 | 1 << 13  # under-voltage alarm and warning; under-SoC alarm
_STORAGE_ERROR = 2


def kilo(value: float | None) -> float | None:
    return None if value is None else value / 1000


def is_blank(inverter: Reading) -> bool:
    """During an internal time-out a Fronius sends the state "fault", and zeros even for its counter."""
    return inverter.get("St") == _FAULT and not any(inverter.words[2 : SPOTS[inverter.model]["St"].offset])


def shows_battery(battery: Reading | None, storage: Reading | None, capacity: Reading | None) -> bool:
    """From models 802, 124 and 713. A hybrid inverter with no battery shows them too, as zeros."""
    return bool(
        (battery and any(map(battery.get, ("State", "SoC", "V", "W"))))
        or (storage and (storage.get("WChaMax") or storage.get("ChaState")))
        or (capacity and capacity.get("SoC") is not None)
    )


def inverter_values(reading: Reading, *, has_battery: bool) -> Found:
    """The AC terminals, and the inverter's state."""
    der = reading.model == 701
    state = reading.get("InvSt" if der else "St")
    if state is not None:
        state += der
    elif der and reading.get("St") == 0:
        state = _OFF
    found = {
        "power_kw": kilo(reading.get("W")),
        "voltage_v": reading.get("LNV" if der else "PhVphA"),
        "current_a": reading.get("A"),
        "frequency_hz": reading.get("Hz"),
        "energy_kwh": kilo(reading.counter("TotWhInj" if der else "WH")),
        "temperature_c": reading.get("TmpCab"),
        "fault": None if state is None else float(state == _FAULT),
    }
    if has_battery and state is not None:
        found["inverter_off"] = float(state in (_OFF, _SHUTTING_DOWN, _FAULT))
    if state == _SLEEPING or (state == _OFF and not has_battery):
        # It may have stopped measuring for the night, so its zeros do not show a dead bus.
        found |= {name: found[name] or None for name in ("voltage_v", "frequency_hz")}
    if found["power_kw"] is None and state in (_OFF, _SLEEPING, _STANDBY):
        found["power_kw"] = 0.0
    return found


def battery_values(battery: Reading | None, storage: Reading | None, capacity: Reading | None) -> Found:
    """From models 802, 124 and 713. `fault` is the bank's own."""
    charges = (r.get(name) for r, name in ((battery, "SoC"), (capacity, "SoC"), (storage, "ChaState")) if r)
    found: Found = {"soc_pct": next((soc for soc in charges if soc is not None), None)}
    if capacity and (status := capacity.get("Sta")) is not None:
        found["fault"] = float(status == _STORAGE_ERROR)
    if not battery:
        return found
    state, events, volts = battery.get("State"), battery.get("Evt1"), battery.get("V")
    found["battery_voltage_v"] = volts or None
    if state is not None:
        found["fault"] = found.get("fault") or float(state == _BANK_FAULT)
    if events is not None:
        found["low_battery"] = float(bool(int(events) & _LOW_BATTERY_EVENTS))
    limits_a = {"charge_limit_kw": battery.get("AChaMax"), "discharge_limit_kw": battery.get("ADisChaMax")}
    if state in (_BANK_DISCONNECTED, _BANK_FAULT):
        found |= dict.fromkeys(limits_a, 0.0)
    elif volts and any(limits_a.values()):  # two zeros may only mean that they are not filled in
        found |= {name: None if amps is None else amps * volts / 1000 for name, amps in limits_a.items()}
    return found


def storage_modules(inputs: Reading, *, unlabelled: bool) -> tuple[int, int] | None:
    """Which modules of model 160 are a battery's charge and its discharge."""
    labels = [label.replace(" ", "").lower() for label in inputs.module_labels()]
    charge, discharge = (
        next((n for n, label in enumerate(labels) if label.startswith(start)), None)
        for start in ("stcha", "stdischa")
    )
    if charge is not None and discharge is not None:
        return charge, discharge
    return (len(labels) - 2, len(labels) - 1) if unlabelled and len(labels) >= 4 else None


def hybrid_values(inputs: Reading, modules: tuple[int, int], ac_kw: float | None) -> Found:
    """Split the AC power by model 160's DC powers. The PV bears the losses while it gives anything."""
    dc_kw = [kilo(watts) for watts in inputs.module_watts()]
    charge_kw, discharge_kw = (dc_kw[n] for n in modules)
    if charge_kw is None and discharge_kw is None:
        return {"power_kw": None}  # the sum would pass for the battery's
    battery_kw = (discharge_kw or 0.0) - (charge_kw or 0.0)
    pv_kw = sum(kw or 0.0 for n, kw in enumerate(dc_kw) if n not in modules)
    if ac_kw is not None:
        pv_kw = min(max(ac_kw - battery_kw, 0.0), pv_kw)
        battery_kw = ac_kw - pv_kw
    return {"pv_kw": pv_kw, "battery_kw": battery_kw}


def meter_values(reading: Reading, *, alone: bool) -> Found:
    """With the meter's own sign. Behind an inverter, its power is `meter_kw`."""
    found = {
        "power_kw" if alone else "meter_kw": kilo(reading.get("W")),
        "import_kwh": kilo(reading.counter("TotWhImp")),
        "export_kwh": kilo(reading.counter("TotWhExp")),
    }
    if alone:
        volts = reading.get("PhV")
        found["voltage_v"] = reading.get("PhVphA") if volts is None else volts
        found |= {"current_a": reading.get("A"), "frequency_hz": reading.get("Hz")}
        found |= {f"power_l{n}_kw": kilo(reading.get(f"Wph{phase}")) for n, phase in enumerate("ABC", 1)}
    return found
