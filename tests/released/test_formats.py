"""What format 1 stored and sent must open whole in every release. Never regenerate these files."""

import shutil
from contextlib import closing

import msgspec
import pytest

from benchmarks.sync_support import write_fleet
from gateway.cli import main
from gateway.daemon.documents import EXCHANGE, LEVERS, STATE, stored, stored_plan
from gateway.daemon.saved_settings import SavedSetting
from gateway.secondary.supervisor.state import Saved
from gateway.site.fleet import Cluster
from gateway.store.store import Store
from gateway.sync.batches import unpack_batch
from gateway.sync.envelope import pack, unpack
from gateway.tertiary.protocol.agreement import Agreement
from gateway.tertiary.protocol.messages import Answer, Report, Schedule, Weather, decoded
from gateway.tertiary.service.clusters import latest, negotiation_of
from gateway.tertiary.service.database import open_database
from support.hydrogen_plc import LOW, plc
from support.released.facts import RELEASE, lost, shape
from support.released.live import tied
from support.sites import DATA, START, make_series


def test_the_gateways_documents(tmp_path):
    with closing(Store(shutil.copytree(DATA / "gateway-format-1", tmp_path / "store"), 10)) as store:
        standing = stored(store, STATE, Saved).standing
        assert standing.sequences["diesel"].phase == "locked-out"
        assert standing.overrides["workshop"].action == "shed"
        assert "locked-out:diesel" in [alarm.key for alarm in standing.alarms]
        holds = {(hold.device, hold.lever): hold for hold in stored(store, LEVERS, list[SavedSetting])}
        assert holds["inverter", "max_charge_kw"].original
        assert len(stored_plan(store).kw["clinic"]) == 3
        assert stored(store, EXCHANGE, Agreement).promises["line"].kw.at(START) == -3


def test_the_coordinators_database(tmp_path, capsys):
    shutil.copy(DATA / "coordinator-format-1" / "fleet.sqlite", tmp_path)
    fleet = write_fleet(tmp_path)
    with closing(open_database(fleet, create=False)) as database:
        assert latest(database, "dark", "report", Report).soc_pct == {"bank": 35}
        state = negotiation_of(database, Cluster(name="pair", sites=("sunny", "dark")))
        assert state.deals["line"].flow.offered_until_s == START + 3600
    assert main(["export", str(fleet.source), "--site", "sunny"]) == 0
    assert len(capsys.readouterr().out.splitlines()) == 4


def test_a_batch_of_history():
    assert unpack_batch((DATA / "coordinator-format-1" / "batch.bin").read_bytes()).timezone == "UTC"


def restarted_on(bench, tables, stored_folder):
    """A gateway that starts on the release's documents, a minute after they were written."""
    site = bench(tables, make_series(72, 6), tick_s=60, start_s=START + 660)
    folder = site.gateway.site.store_folder
    site.stop()
    shutil.copytree(RELEASE / stored_folder, folder, dirs_exist_ok=True)
    site.start()
    return site


def test_the_plan_of_a_site_with_a_tie(bench, tmp_path):
    with closing(Store(shutil.copytree(RELEASE / "tie-store", tmp_path / "store"), 10)) as store:
        plan = stored_plan(store)
    assert {
        name: (len(plan.kw[name]), plan.kw[name][6]) for name in ("array", "bank", "diesel", "village")
    } == {
        "array": (12, 0.787641),
        "bank": (12, -1.50106),
        "diesel": (12, 7.945443),
        "village": (12, 7.232024),
    }
    assert (plan.soc_pct["bank"][0], plan.running["diesel"].sum(), len(plan.runs)) == (36.3, 3, 2)
    site = restarted_on(bench, tied(), "tie-store")
    site.run(3)
    assert site.status["following"] == "plan" and not {"internal", "planner"} & set(site.raised)


def test_a_hydrogen_override_survives_the_upgrade(bench):
    site = restarted_on(bench, plc(LOW), "hydrogen-store")
    site.run(3)
    assert site.status["overrides"]["h2"]["action"] == "start"
    assert site.status["overrides"]["h2"]["left_min"] == pytest.approx(589, abs=2)
    assert site.status["assets"]["h2"]["state"] == "fuel-cell"


def leaves(value, path="$"):
    if isinstance(value, dict | list):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return {leaf for key, inner in items for leaf in leaves(inner, f"{path}.{key}")}
    return {f"{path} = {float(value) if isinstance(value, int) else value}"}


@pytest.mark.parametrize("kind", [Report, Schedule, Answer, Weather])
def test_a_cluster_message_opens_and_is_sent_on_with_nothing_lost(kind):
    """Either end of the link may still run the release."""
    body = unpack((RELEASE / f"messages/{kind.__name__.lower()}.bin").read_bytes())
    released, today = (msgspec.msgpack.decode(each) for each in (body, unpack(pack(decoded(body, kind)))))
    assert lost({"sent": leaves(released) | shape(released)}, {"sent": leaves(today) | shape(today)}) == []
