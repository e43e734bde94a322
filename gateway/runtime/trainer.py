"""One retraining, from the store's history to its file of models. The daemon runs this as a child process."""

import os
import pickle
import sys
import threading
from contextlib import suppress

from gateway.errors import InputError
from gateway.forecast.forecaster import Forecaster
from gateway.forecast.stored import Models, encoded, models_path, read_models
from gateway.forecast.training import HISTORY_DAYS
from gateway.runtime.child import give_way
from gateway.runtime.teaching import Teacher
from gateway.site.model import Site
from gateway.store.folder import sync_to_disk
from gateway.store.history import open_history

_LONGEST_REASON = 500


def retrain(site: Site, now_s: int) -> None:
    """Raises InputError and OSError."""
    forecaster, path, since_s = Forecaster(site), models_path(site), now_s - HISTORY_DAYS * 86400
    teacher = Teacher(site, forecaster.observations, since_s)
    teacher.teach(open_history(site.store_folder).samples(since_s, now_s, teacher.names), now_s)
    # The daemon reports a seed or models that cannot be read. Both can be done without.
    with suppress(InputError):
        teacher.teach_seed(now_s)
    with suppress(InputError):
        if old := read_models(path):
            forecaster.adopt(old.by_asset)
    forecaster.retrain(now_s)
    draft = path.with_suffix(".tmp")
    try:
        draft.write_bytes(encoded(Models(now_s, forecaster.learnt)))
        sync_to_disk(draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)


def _serve() -> int:
    give_way(19)
    try:
        site, now_s = pickle.load(sys.stdin.buffer)
        threading.Thread(target=_end_with_parent, daemon=True).start()
        retrain(site, now_s)
    except Exception as error:
        print(f"{type(error).__name__}: {error}"[:_LONGEST_REASON], flush=True)
        return 1
    return 0


if __name__ == "__main__":
    os._exit(_serve())
