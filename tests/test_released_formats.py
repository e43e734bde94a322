"""What format 1 stored and sent must open whole in every release. Never regenerate these files."""

import shutil
from contextlib import closing

from benchmarks.sync_support import write_fleet
from gateway.cli import main
from gateway.daemon.documents import EXCHANGE, LEVERS, STATE, stored, stored_plan
from gateway.daemon.saved_settings import SavedSetting
from gateway.secondary.supervisor.state import Saved
from gateway.site.fleet import Cluster
from gateway.store.store import Store
from gateway.sync.batches import unpack_batch
from gateway.tertiary.protocol.agreement import Agreement
from gateway.tertiary.protocol.messages import Report
from gateway.tertiary.service.clusters import latest, negotiation_of
from gateway.tertiary.service.database import open_database
from support.sites import DATA, START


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
