from gateway.cli import tank_figures
from gateway.site.loader import load_site
from plant_emulator.ledger import Ledger
from support.sites import ROOT


def test_a_hydrogen_plant_has_its_released_rows_and_sentence():
    site = load_site(ROOT / "config/hydrogen.toml")
    assert list(tank_figures.table_rows(site)) == [
        ("electrolyser starts", "electrolyser_starts", 0),
        ("fuel cell starts", "fuel_cell_starts", 0),
        ("hydrogen, end less start (kWh)", "hydrogen_change_kwh", 1),
    ]
    ledger = Ledger(
        electrolyser_starts=1, fuel_cell_starts=2, hydrogen_change_kwh=-3.0, hydrogen_end_pct=40.0
    )
    assert tank_figures.changes_kwh(ledger) == {"hydrogen": -3.0}
    assert list(tank_figures.summaries(site, ledger)) == [
        "Hydrogen ended at 40.0 %, after 1 start of an electrolyser and 2 of a fuel cell."
    ]
    assert list(tank_figures.summaries(site, Ledger())) == []
