"""From `mgw import --seed` to what a running gateway expects."""

from contextlib import closing

from numpy.testing import assert_allclose

from gateway.series.seed import seed_path
from support.bench import Bench, victron
from support.exports import Importer, clock, table
from support.sites import site_text

LAST_SPRING = clock("2025-01-01", 24 * 70)
BUSY_NOONS = table("time,load_kw", LAST_SPRING, [12 if 10 <= time.hour < 15 else 4 for time in LAST_SPRING])


def expected_kw(bench):
    bench.run(2)
    forecast = bench.gateway.planning.forecast
    hours = forecast.timeline.times_s // 3600 % 24
    kw = forecast.scenarios_kw[bench.site().load[0].name].mean(axis=0)
    return [kw[hours == hour][0] for hour in (12, 19)]


def test_a_running_gateway_takes_up_a_seed_from_another_year(tmp_path):
    with closing(Bench(tmp_path, victron(dispatch={"strategy": "optimal"}), tick_s=60)) as bench:
        assert expected_kw(bench)[0] < 8
        bench.path.write_text(site_text(**bench.tables))
        Importer(tmp_path)(BUSY_NOONS, "--site", bench.path, "--seed")
        assert seed_path(bench.site()).exists()
        bench.run(60)
        assert_allclose(expected_kw(bench), [12, 4], rtol=0.1)
        bench.stop()
        bench.start()
        assert_allclose(expected_kw(bench), [12, 4], rtol=0.1)


def test_the_seed_goes_where_the_gateway_keeps_its_store(tmp_path, monkeypatch):
    mgw, site = Importer(tmp_path), tmp_path / "site.toml"
    site.write_text(site_text(**victron()))
    monkeypatch.setenv("MGW_STORE", str(tmp_path / "card"))
    mgw(BUSY_NOONS, "--site", site, "--seed")
    mgw(BUSY_NOONS, "--site", site, "--seed", "--store", tmp_path / "given")
    assert sorted(path.parent.name for path in tmp_path.rglob("seed.json")) == ["card", "given"]
    assert "cannot be made" in mgw.refusal(BUSY_NOONS, "--site", site, "--seed", "--store", site / "in")
    assert "Add --seed" in mgw.refusal(BUSY_NOONS, "--site", site, "--store", tmp_path)
