"""The detailed models, each against pvlib, scipy's integrator or a case worked by hand."""

import math

import numpy as np
import pytest

from gateway.common.errors import InputError
from gateway.secondary.plant import Commands
from gateway.series.power import site_power
from gateway.site.converter import Converter
from gateway.site.detail import BatteryDetail, PvDetail, WindDetail
from plant_emulator.detail.cells import Cells
from plant_emulator.detail.diode import fit
from plant_emulator.detail.rotor import Rotor, torque_coefficient
from plant_emulator.detail.sensors import Sensors
from plant_emulator.plant import EmulatedPlant
from support.detailed_sites import CURVE, PANEL
from support.sites import START, bank, load, make_series, make_site, pv

HOUR = 3600
GRID = {"import_kw": 500, "export_kw": 500, "import_price_per_kwh": 0.2}
TURBINE = {"name": "turbine", "rated_kw": 10}


@pytest.fixture(scope="module")
def judge():
    pytest.importorskip("pvlib")
    from benchmarks import pv_fit

    return pv_fit


def plant_of(series, emulator=None, **tables):
    site = make_site(emulator=emulator, **{"load": load(), "grid": GRID} | tables)
    return EmulatedPlant(site, site_power(site, series))


def sheet_of(amperes, volts, isc_pct_per_c, voc_pct_per_c, isc_a=9.0, voc_v=40.0):
    warming = {"isc_pct_per_c": isc_pct_per_c, "voc_pct_per_c": voc_pct_per_c}
    return PvDetail(isc_a=isc_a, voc_v=voc_v, imp_a=amperes * isc_a, vmp_v=volts * voc_v, **warming)


def test_published_listed_and_random_panels_meet_their_datasheets_and_pvlib(judge):
    random = np.random.default_rng(5)
    made_up = random.uniform((0.7, 0.62, -0.1, -0.6, 0.1, 0.6), (0.98, 0.88, 0.2, -0.2, 20, 250), (100, 6))
    sheets = [*judge.PUBLISHED.values(), *judge.cec_modules(200)[0], *(sheet_of(*row) for row in made_up)]
    errors = judge.errors(sheets, [fit(sheet) for sheet in sheets])
    assert max(errors[key].max() for key in ("datasheet", "power", "curve")) < 1e-6


def test_the_fit_finds_pvlibs_parameters_where_pvlib_converges(judge):
    from pvlib.ivtools.sdm import fit_desoto

    theirs, _ = fit_desoto(17.1, 3.5, 21.1, 3.8, 0.00247, -0.080, 36, root_kwargs={"method": "lm"})
    ours = fit(judge.PUBLISHED["MSX60"])
    assert (ours.photo_a, ours.series_ohm, 1 / ours.shunt_siemens, ours.thermal_v) == pytest.approx(
        [theirs[key] for key in ("I_L_ref", "R_s", "R_sh_ref", "a_ref")], rel=2e-3
    )


@pytest.mark.parametrize("amperes", [0.601, 0.8, 0.989])
@pytest.mark.parametrize("volts", [0.601, 0.8, 0.919])
@pytest.mark.parametrize("warming", [(-0.2, -0.15), (0.05, -0.33), (0.6, -0.9)])
def test_every_accepted_datasheet_has_a_physical_fit(amperes, volts, warming):
    sheet = sheet_of(amperes, volts, *warming)
    panel = fit(sheet)
    assert min(panel.series_ohm, panel.shunt_siemens) >= 0
    curves = panel.at(np.array([1000.0, 0, 2500, 1000]), np.array([25.0, 25, 200, -100]))
    found_v, found_a = curves.maximum_power_point()
    assert (found_v[0], found_a[0], found_a[1]) == pytest.approx((sheet.vmp_v, sheet.imp_a, 0), abs=1e-6)
    assert np.isfinite(found_v * found_a).all()
    warmer = panel.at(np.array([1000.0]), np.array([25.001]))
    assert abs(warmer.point(np.array([40 * (1 + warming[1] / 1e5)]))[1]) < 1e-5  # still open circuit


def test_an_array_departs_from_the_series_only_as_its_panel_does():
    series = make_series(5, 0, [0, 0.05, 0.4, 0.75, 2], temp_c=30)

    def share(**keys):
        return plant_of(series, pv=pv(model=PANEL | keys)).power.kw["array"] / 30

    usual = share()
    assert usual[:4] == pytest.approx(series.columns["pv_kw_per_kwp"][:4], rel=0.06)
    assert usual[4] > usual[3]
    assert share(loss_pct=58) == pytest.approx(usual / 2)
    assert share(noct_c=55)[3] < 0.96 * usual[3]
    assert share(voc_pct_per_c=-0.2)[3] > 1.03 * usual[3]


def test_the_cp_curve_peaks_at_048_for_a_ratio_of_81():
    cp, ratio = max((ratio * torque_coefficient(ratio), ratio) for ratio in np.arange(1, 15, 0.01))
    assert (cp, ratio) == pytest.approx((0.48, 8.1), abs=1e-3)


def test_a_settled_turbine_gives_its_share_of_the_wind():
    model = {
        "rotor_diameter_m": 8,
        "peak_cp": 0.4,
        "air_density_kg_m3": 1,
        "cut_in_m_s": 4,
        "cut_out_m_s": 20,
    }
    series = make_series(6, wind_m_s=[0, 3.9, 5, 9, 15, 21])
    kw = plant_of(series, wind=TURBINE | {"model": model}).power.kw["turbine"]
    per_cube = 0.5 * math.pi * 16 * 0.4 / 1000
    assert kw == pytest.approx([0, 0, per_cube * 125, per_cube * 729, 10, 0], rel=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_a_rotor_moves_as_scipy_integrates_it(seed):
    solve_ivp = pytest.importorskip("scipy.integrate").solve_ivp
    random = np.random.default_rng(seed)
    wind, friction, share = random.uniform((3, 0, 0), (8.5, 2, 1))
    inertia, seconds = 10 ** random.uniform((0, 0), (3.5, 3))
    rotor = Rotor(WindDetail(rotor_diameter_m=8, inertia_kg_m2=inertia, friction_nm_s=friction), 10)
    k_opt, start = 0.5 * math.pi * 1.225 * 0.48 * 4**5 / 8.1**3, share * rotor.rated_speed

    def motion(_, state):
        speed, ratio = state[0], state[0] * 4 / wind
        inverse = 1 / min(ratio, 20) - 0.035
        cp = 0.5176 * (116 * inverse - 5) * math.exp(-21 * inverse) + 0.0068 * ratio
        torque = 0.5 * math.pi * 1.225 * cp * 16 * wind**3 / speed
        return (torque - k_opt * speed**2 - friction * speed) / inertia, k_opt * speed**3 / 1000

    judged = solve_ivp(motion, (0, seconds), (start, 0), "LSODA", rtol=1e-8, atol=1e-10).y[:, -1]
    assert rotor.spin(start, wind, seconds) == pytest.approx(judged, rel=2e-3)


def test_a_turbine_lags_a_gust_whatever_the_tick():
    def run(tick_s):
        model = {"rotor_diameter_m": 8, "inertia_kg_m2": 1500}
        series = make_series(10, step_min=1, wind_m_s=[5] + [8] * 9)
        plant = plant_of(series, wind=TURBINE | {"model": model})
        kw = []
        for time_s in range(START, START + 600, tick_s):
            plant.read(time_s, tick_s)
            kw.append(plant.apply(Commands({}), time_s, tick_s).kw["turbine"])
        return np.array(kw), plant.power.kw["turbine"]

    kw, steady = run(1)
    assert (kw[59], kw[-1]) == pytest.approx(steady[[0, -1]], rel=1e-3)
    assert kw[59] < kw[65] < kw[90] < 0.8 * steady[-1]
    assert run(150)[0].mean() == pytest.approx(kw.mean(), rel=1e-3)


def test_a_rotor_needs_the_winds_speed():
    with pytest.raises(InputError, match=r'no column wind_m_s, which the \[wind.model\] of "turbine" needs'):
        plant_of(make_series(2, wind_kw=3), wind=TURBINE | {"model": {"rotor_diameter_m": 8}})


@pytest.mark.parametrize("chemistry", ["lfp", "lead-acid"])
@pytest.mark.parametrize("tick_s", [10, 1800])
def test_cells_follow_two_wells_and_two_branches_as_scipy_integrates_them(chemistry, tick_s):
    solve_ivp = pytest.importorskip("scipy.integrate").solve_ivp
    circuit = BatteryDetail(chemistry=chemistry).circuit(10)
    cells, share = Cells(circuit, 10, 4), circuit.available_pct / 100
    pcts, rest_v = np.array(circuit.voltage_curve).T
    capacity_ah = 1e6 / np.sum(np.diff(pcts) * (rest_v[1:] + rest_v[:-1]) / 2)

    def terminals(state, watts):
        height = state[0] / share
        rise = 1 + 2 * math.exp(-24 * height)
        source_v, ohms = np.interp(100 * height, pcts, rest_v) - sum(state[2:]), rise * circuit.series_ohm
        amperes = (source_v - math.sqrt(source_v**2 - 4 * ohms * watts)) / (2 * ohms)
        return source_v - ohms * amperes, amperes, rise

    def change(_, state, watts):
        _, amperes, rise = terminals(state, watts)
        seeps = share * (1 - share) / circuit.recovery_h * (state[1] / (1 - share) - state[0] / share)
        lags = zip(circuit.branches, state[2:], strict=True)
        branches = [(rise * ohm * amperes - volts) * HOUR / seconds for (ohm, seconds), volts in lags]
        return [seeps - amperes / capacity_ah, -seeps, *branches]

    ours, judged = cells.rested(0.7), [0.7 * share, 0.7 * (1 - share), 0, 0]
    for kw in (3, 2.5, 0, 1, -3, -2, 0):
        judged = solve_ivp(change, (0, 0.5), judged, "LSODA", args=(1000 * kw,), rtol=1e-8).y[:, -1]
        for _ in range(1800 // tick_s):
            ours, _ = cells.after(ours, kw, tick_s / HOUR)
        assert ours.charge == pytest.approx(judged[0] + judged[1], abs=3e-4)
        assert ours.charge - ours.unavailable == pytest.approx(judged[0] / share, abs=1e-3)
        assert ours.volts == pytest.approx(terminals(judged, 1000 * kw)[0], rel=1e-3)


def lead_acid(**keys):
    spec = {"soc_min_pct": 0, "soc_initial_pct": 100, "discharge_kw": 60, "charge_kw": 60} | keys
    return plant_of(make_series(99, 0), battery=bank(model={"chemistry": "lead-acid"}, **spec))


def drained_kwh(plant, kw):
    """Until it first falls short."""
    for tick in range(999):
        if plant.apply(Commands({"bank": kw}), START + 300 * tick, 300).kw["bank"] < kw:
            return kw * tick / 12
    raise AssertionError("it never ran out")


def test_a_bank_gives_less_the_harder_it_is_drawn_and_more_after_a_rest():
    plant = lead_acid()
    hard_kwh = drained_kwh(plant, 30)
    assert hard_kwh < 0.75 * drained_kwh(lead_acid(), 5) < 0.75 * 95
    assert plant.battery_v["bank"] == pytest.approx(43.2, abs=1e-3)
    assert plant.read(START, 300).batteries["bank"].discharge_limit_kw < 30
    plant.apply(Commands({}), START, 5 * HOUR)
    assert plant.battery_v["bank"] > 47
    assert drained_kwh(plant, 30) > 5


def test_charging_tapers_and_no_energy_comes_from_nowhere():
    plant = lead_acid(soc_initial_pct=30, charge_efficiency=1, discharge_efficiency=1)
    taken = [-plant.apply(Commands({"bank": -60}), START + n * HOUR, HOUR).kw["bank"] for n in range(12)]
    assert taken == sorted(taken, reverse=True)
    assert taken[0] < 60
    assert 99 < plant.read(START, HOUR).batteries["bank"].soc_pct <= 100
    assert 0.9 * sum(taken) < plant.ledger.stored_change_kwh < 0.99 * sum(taken)


def test_a_curve_takes_the_place_of_a_banks_two_efficiencies():
    plant = plant_of(make_series(9, 0), battery=bank(efficiency_curve=CURVE, discharge_kw=10))
    socs = [plant.apply(Commands({"bank": kw}), START, HOUR).soc_pct["bank"] for kw in (5, 1, -25, -8.75)]
    assert np.diff([60, *socs]) == pytest.approx([-5 / 0.94, -1 / 0.85, 25 * 0.93, (5 * 0.94 + 12) / 2])
    assert plant.apply(Commands({"bank": -25}), START, HOUR).soc_pct["bank"] == pytest.approx(100)


def test_a_curve_lies_between_a_source_and_the_bus():
    series = make_series(3, 0, [0, 0.2 / 0.94, 1.2], wind_kw=5 / 0.96)
    curve = {"efficiency_curve": CURVE}
    kw = plant_of(series, pv=pv(**curve), wind=TURBINE | curve).power.kw
    assert [*kw["array"], kw["turbine"][0]] == pytest.approx([0, 6, 36 * 0.93, 5])


def test_a_converter_loses_power_both_ways_and_can_be_inverted():
    converter = Converter(CURVE, 20)
    for kw in np.random.default_rng(1).uniform(-30, 30, 200):
        assert converter.dc_kw(kw) > kw
        assert converter.ac_kw(converter.dc_kw(kw)) == pytest.approx(kw)


def test_noise_has_its_deviation_and_bound_and_follows_the_seed():
    def errors(name="village", **seed):
        sensors = Sensors(
            make_site(emulator={"power_noise_pct": 2, "soc_noise_pct": 0.5} | seed, battery=bank())
        )
        shown = [(sensors.gain(name, n) - 1, sensors.soc_pct("bank", 50, n) - 50) for n in range(3000)]
        return np.array(shown) / (0.02, 0.5)

    first = errors()
    assert first.std(axis=0) == pytest.approx(1, abs=0.05)
    assert first.mean(axis=0) == pytest.approx(0, abs=0.06)
    assert np.abs(first).max() == pytest.approx(3)
    assert np.array_equal(first, errors(seed=1))
    for other in (errors(seed=0)[:, 0], errors("array")[:, 0], first[:, 1]):
        assert abs(np.corrcoef(first[:, 0], other)[0, 1]) < 0.06


@pytest.mark.parametrize("sign", [1, -1])
def test_a_gauge_drifts_to_its_limit_until_the_bank_is_full(sign):
    plant = plant_of(
        make_series(9, 0), {"soc_drift_pct_per_day": 2 * sign, "soc_drift_max_pct": 3}, battery=bank()
    )

    def error_after(kw, hours):
        true_pct = plant.apply(Commands({"bank": kw}), START, hours * HOUR).soc_pct["bank"]
        return sign * (plant.read(START, HOUR).batteries["bank"].soc_pct - true_pct)

    assert [error_after(0, 9) for _ in range(5)] == pytest.approx([0.75, 1.5, 2.25, 3, 3])
    assert [error_after(-25, 2), error_after(5, 6)] == pytest.approx([0, 0.5])


def test_a_misread_load_is_still_served_and_the_accounts_are_true():
    plant = plant_of(make_series(24, 8, 0.1), {"power_noise_pct": 5}, pv=pv())
    for time_s in range(START, START + 24 * HOUR, HOUR):
        shown = plant.read(time_s, HOUR).power_kw
        assert shown["village"] != 8
        metered = plant.apply(Commands(shown), time_s, HOUR)
        assert (dict(metered.kw), metered.limited) == (
            pytest.approx({"village": 8, "array": 3, "grid": 5}),
            set(),
        )
