"""The bus and branch files, and the keys that place assets on them."""

import numpy as np
import pytest

from gateway import InputError, load_site
from gateway.cli import main
from gateway.network.files import MAX_BUSES, read_feeder
from gateway.network.placement import place
from support.feeders import branch, bus, feeder_site, two_buses, write_site
from support.sites import bank, load, make_site, pv

BUSES = "bus,p_kw,q_kvar,base_kv,is_slack\n1,0,0,0.4,1\n2,12.5,3,0.4,0\nCafé,4,1.5,0.4,0\n"
BRANCHES = (
    "branch,from_bus,to_bus,r_ohm,x_ohm,is_tie\n1,1,2,0.125,0.05,0\n2,2,Café,0.2,0.1,0\n3,1,Café,0.5,0.5,1\n"
)


def read(folder, buses=BUSES, branches=BRANCHES, encoding="utf-8", **network):
    path = write_site(folder, *two_buses(1), network)
    for name, text in (("buses", buses), ("branches", branches)):
        (folder / f"{name}.csv").write_bytes(text.encode(encoding))
    return read_feeder(load_site(path))


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (str, "utf-16"),
        (str, "cp1252"),
        (lambda text: text.replace("\n", "\r\n\r\n"), "utf-8-sig"),
        (lambda text: text.replace(",", ";").replace(".", ","), "utf-8"),
        (lambda text: text.replace(",", "\t").upper(), "utf-8"),
        (lambda text: "Survey of 2024\n\n" + text + "# checked\nTotal,16.5\n", "utf-8"),
        (
            lambda text: text.replace(",1\n", ",TRUE\n").replace(",0\n", ",\n").replace("\n1,", "\n1.0,"),
            "utf-8",
        ),
        (
            lambda text: text.replace("p_kw", "P (kW)").replace("r_ohm", "R [ohm]").replace(",", " , "),
            "utf-8",
        ),
        (lambda text: text.replace("\n2,", "\n" + text.split("\n")[0] + "\n2,"), "utf-8"),
    ],
)
def test_ordinary_files_read_like_clean_ones(tmp_path, change, encoding):
    feeder = read(tmp_path, change(BUSES), change(BRANCHES), encoding)
    assert list(feeder.buses.numbers) == ["1", "2", "café"]
    assert feeder.buses.load_kva.tolist() == [0, 12.5 + 3j, 4 + 1.5j]
    assert feeder.branches.impedance * 160 == pytest.approx([0.125 + 0.05j, 0.2 + 0.1j, 0.5 + 0.5j])
    assert (feeder.branches.closed.tolist(), feeder.branches.end.tolist()) == ([True, True, False], [1, 2, 2])


def test_only_a_feeder_with_a_loop_must_say_which_branches_are_open(tmp_path):
    radial = "branch,from_bus,to_bus,r_ohm,x_ohm\n1,1,2,0.125,0.05\n2,2,Café,0.2,0.1\n"
    assert read(tmp_path, branches=radial).branches.closed.tolist() == [True, True]
    with pytest.raises(InputError, match=r'line 3: branch "2" is part of a loop.*no column is_tie'):
        read(tmp_path, branches=BRANCHES.replace("is_tie", "open"))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("12.5", "12 kW", 'buses.csv: line 3: p_kw "12 kW" is not a number'),
        ("12.5", "n/a", "line 3: p_kw"),
        ("12.5", "12,5", "line 3 has more cells"),
        ("p_kw", "p_mw", 'no column p_kw.*nearest is "p_mw"'),
        ("is_slack\n", "is_slack\n,W,var,V,\n", "no column p_kw"),
        ("0.4,1", "400,1", "base_kv .* must be a number from 0.01 to 150"),
        ("0.4,1", "0.4,0", "no bus has is_slack"),
        ("0.4,1", "0.4,2", "must be 1 or 0"),
        ("0.4,1", "11,1", "different base_kv"),
        ("\n2,12.5", "\n01,12.5", "also on line 2"),
        ("\n2,12.5", "\n,12.5", "line 3: bus"),
        ("1,1,2,", "1,1,7,", 'branches.csv: line 2: to_bus "7" is not in the bus file'),
        ("1,1,2,", "1,1,1,", "same as from_bus"),
        ("0.125", "-0.125", "r_ohm"),
        ("0.125", "", "no whole impedance"),
        ("0.5,0.5,1\n", "0.5,0.5", "line 4 is cut off"),
        ("0.125,0.05,0", "x,y,0", "is not a number"),
        (BUSES, "", "no header row"),
        (BUSES, BUSES.split("\n")[0], "no rows"),
        (BUSES, BUSES + "".join(f"n{n},0,0,1,0\n" for n in range(MAX_BUSES)), "the limit is 5,000"),
    ],
    ids=lambda text: text[:20],
)
def test_a_fault_gets_a_message_with_its_place(tmp_path, old, new, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, BUSES.replace(old, new), BRANCHES.replace(old, new))


def test_a_number_that_reads_both_ways_needs_the_decimal_key(tmp_path):
    text = "bus;p_kw;q_kvar;base_kv;is_slack\n1;0;0;11;1\n2;1,244;0;11;0\nCafé;0;0;11;0\n"
    with pytest.raises(InputError, match='decimal = "comma"'):
        read(tmp_path, text)
    assert read(tmp_path, text, decimal="point").buses.load_kva[1] == 1244
    commas = BRANCHES.replace(",", ";").replace(".", ",")
    assert read(tmp_path, text, commas, decimal="comma").buses.load_kva[1] == 1.244


def test_check_names_a_misspelt_limit_and_load_that_plans_leave_out(tmp_path, capsys):
    buses, branches = [bus(1, 5), bus(2, 1)], [branch(1, 1, 2, max_amps=10)]
    assert main(["check", str(write_site(tmp_path, buses, branches, load=load(bus=2), pv=pv()))]) == 0
    printed = capsys.readouterr().out
    for words in ("2 buses, 1 of 1 branches closed, radial", "known one is max_a", "p_kw at bus 1"):
        assert words in printed


@pytest.mark.parametrize("kv", [0.38, 0.4])
def test_check_warns_of_a_meter_that_is_read_against_another_voltage(tmp_path, capsys, kv):
    buses, meter = [bus(1, base_kv=kv), bus(2, 1, base_kv=kv)], {"profile": "eastron-sdm630", "port": "meter"}
    tables = {"load": load(device="meter"), "device": {"name": "meter"} | meter}
    assert main(["check", str(write_site(tmp_path, buses, [branch(1, 1, 2)], **tables))]) == 0
    assert ("of 219 V to neutral" in capsys.readouterr().out) == (kv == 0.38)


def test_a_load_sits_at_its_bus_or_is_spread_like_the_bus_file(tmp_path):
    buses, branches = [bus(1), bus(2, 6, 3), bus("Mill", 2)], [branch(1, 1, 2), branch(2, 2, "mill")]
    loads = [load(), load(name="at", bus=2), load(name="own", bus="MILL", power_factor=0.8, zip=[1, 0, 0])]
    placed = place(feeder_site(tmp_path, buses, branches, load=loads, pv=pv(bus="2"), battery=bank()))
    assert placed.bus_of == {"array": 1, "bank": 0}
    spread, at, own = placed.outlets.values()
    assert (spread.buses.tolist(), at.buses.tolist(), own.buses.tolist()) == ([1, 2], [1], [2])
    kva = np.concatenate([outlets.kva_per_kw for outlets in (spread, at, own)])
    assert kva == pytest.approx([0.75 + 0.375j, 0.25, 1 + 0.5j, 1 + 0.75j])
    assert (at.zip[:, 0].tolist(), own.zip[:, 0].tolist()) == ([0, 0, 1], [1, 0, 0])


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"pv": pv(bus=9)}, 'bus = "9" is not in the bus file'),
        ({"pv": pv(bus=True)}, "the number of a bus"),
        ({"pv": pv(voltage_control="reactive")}, "no effect without rated_kva"),
        ({"load": load(zip=[1, 1, 0])}, "sum to 1"),
        ({"load": load(process="none.toml")}, "none.toml: cannot be read"),
        ({"network": {"min_voltage_pu": 1.05}}, "no band"),
        ({"network": {"shed_below_pu": 0.97}}, "above min_voltage_pu"),
        ({"network": {"branches": "none.csv"}}, "none.csv: cannot be read"),
    ],
)
def test_a_wrong_key_gets_a_message(tmp_path, tables, words):
    with pytest.raises(InputError, match=words):
        feeder_site(tmp_path, *two_buses(1), **tables)


def test_electrical_keys_need_a_network():
    with pytest.raises(InputError, match=r"bus has no effect without \[network\]"):
        make_site(pv=pv(bus=1))
