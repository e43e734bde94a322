"""The single-diode fit, judged by pvlib, on five published panels and every module of the CEC's list."""

import time
from collections.abc import Sequence
from dataclasses import astuple

import numpy as np
from pvlib import pvsystem

from benchmarks.common import heading, require, row
from gateway.common.arrays import Floats
from gateway.site.detail import PvDetail
from plant_emulator.detail.diode import Panel, fit


def _sheet(
    isc_a: float, voc_v: float, imp_a: float, vmp_v: float, a_per_c: float, v_per_c: float
) -> PvDetail:
    return PvDetail(
        isc_a=isc_a,
        voc_v=voc_v,
        imp_a=imp_a,
        vmp_v=vmp_v,
        isc_pct_per_c=100 * a_per_c / isc_a,
        voc_pct_per_c=100 * v_per_c / voc_v,
    )


# Table 2 of Rosero Bernal's thesis of 2023
PUBLISHED = {
    "SLP020": _sheet(1.31, 21.6, 1.2, 18.6, 0.00065 * 1.31, -0.065),
    "MSX120": _sheet(3.87, 42.1, 3.52, 33.7, 0.00065 * 3.87, -0.160),
    "MSX60": _sheet(3.8, 21.1, 3.5, 17.1, 0.00065 * 3.8, -0.080),
    "MSX64": _sheet(4.0, 21.3, 3.66, 17.5, 0.00065 * 4.0, -0.080),
    "KC200GT": _sheet(8.21, 32.9, 7.66, 26.3, 0.00318, -0.123),
}
# Standard conditions first
W_M2, CELL_C = np.array([(1000, 25), (1000, 50), (200, 25), (20, -10), (600, 45), (1300, 80)], dtype=float).T
_CURVE_POINTS = 25


def cec_modules(every: int = 1) -> tuple[list[PvDetail], Floats]:
    """Their datasheets, and the % of power that each says a degree costs."""
    table = pvsystem.retrieve_sam("CECMod").T.iloc[::every]
    keys = ["I_sc_ref", "V_oc_ref", "I_mp_ref", "V_mp_ref", "alpha_sc", "beta_oc"]
    return [_sheet(*values) for values in table[keys].to_numpy(float).tolist()], table["gamma_r"].to_numpy(
        float
    )


def errors(sheets: Sequence[PvDetail], panels: Sequence[Panel]) -> dict[str, Floats]:
    """For each panel, as shares. pvlib carries our five parameters to each condition, and solves them."""
    photo_a, log_a, series_ohm, siemens, thermal_v, a_per_k, gap_ev = np.array(list(map(astuple, panels))).T[
        ..., None
    ]
    shunt_ohm = 1 / np.maximum(siemens, 1e-12)
    carried = pvsystem.calcparams_desoto(
        W_M2, CELL_C, a_per_k, thermal_v, photo_a, np.exp(log_a), shunt_ohm, series_ohm, EgRef=gap_ev, dEgdT=0
    )
    shape = (len(panels), len(W_M2))
    five = [np.broadcast_to(values, shape).ravel() for values in carried]
    solved = pvsystem.singlediode(*five, method="chandrupatla")
    peak_w, open_v, short_a = (np.reshape(solved[key], shape) for key in ("p_mp", "v_oc", "i_sc"))
    curves = [panel.at(W_M2, CELL_C) for panel in panels]
    own_w = np.array([np.prod(curve.maximum_power_point(), axis=0) for curve in curves])
    along = np.linspace(0, 1, _CURVE_POINTS)[:, None]
    diode_v = (1 - along) * (short_a * series_ohm)[:, None] + along * open_v[:, None]
    volts, amperes = np.stack([curve.point(v) for curve, v in zip(curves, diode_v, strict=True)], axis=2)
    judged_a = pvsystem.i_from_v(volts.reshape(_CURVE_POINTS, -1), *five)
    stated = np.array([(s.imp_a * s.vmp_v, s.voc_v, s.isc_a) for s in sheets])
    found = np.stack([peak_w[:, 0], open_v[:, 0], short_a[:, 0]], axis=1)
    return {
        "datasheet": np.abs(found / stated - 1).max(axis=1),
        "power": np.abs(own_w / peak_w - 1).max(axis=1),
        "curve": np.abs((judged_a.reshape(amperes.shape) - amperes) / short_a).max(axis=(0, 2)),
        "peak_w": peak_w[:, 0],
        "pct_per_c": 100 * (peak_w[:, 1] / peak_w[:, 0] - 1) / (CELL_C[1] - CELL_C[0]),
    }


def main() -> None:
    sheets, stated_pct_per_c = cec_modules()
    began = time.process_time()
    panels = [fit(sheet) for sheet in sheets]
    each_ms = 1000 * (time.process_time() - began) / len(sheets)
    listed = errors(sheets, panels)
    few = errors(list(PUBLISHED.values()), [fit(sheet) for sheet in PUBLISHED.values()])
    keys = ("datasheet", "power", "curve")
    columns = (
        "Datasheet W",
        "pvlib on the fit, W",
        "Off the datasheet",
        "Power off pvlib",
        "Curve off pvlib",
    )
    heading("Largest errors, as shares", "Panel", *columns)
    for n, (name, sheet) in enumerate(PUBLISHED.items()):
        watts = (f"{sheet.imp_a * sheet.vmp_v:.2f}", f"{few['peak_w'][n]:.2f}")
        row([name, *watts, *(f"{few[key][n]:.0e}" for key in keys)])
    row([f"{len(sheets):,} CEC modules", "", "", *(f"{listed[key].max():.0e}" for key in keys)])
    apart = np.abs(listed["pct_per_c"] - stated_pct_per_c)
    print(
        f"\nA fit takes {each_ms:.1f} ms. Power's temperature coefficient, which is not fitted, is off the "
        f"listed one by {np.median(apart):.3f} % a degree at the median, and {np.quantile(apart, 0.95):.3f} "
        "at the 95th percentile."
    )
    worst = {key: np.append(few[key], listed[key]).max() for key in keys}
    require(
        {
            "maximum power within 1 % of every datasheet": worst["datasheet"] <= 0.01,
            "power and curve within 0.01 % of pvlib": worst["power"] <= 1e-4 and worst["curve"] <= 1e-4,
        }
    )


if __name__ == "__main__":
    main()
