"""One retraining, from the store's history to its file of models. The daemon runs this as a child process."""

from contextlib import suppress

from gateway.common.errors import InputError
from gateway.daemon.history_feed import HistoryFeed
from gateway.daemon.job import serve
from gateway.forecast.forecaster import Forecaster
from gateway.forecast.stored import Models, encoded, models_path, read_models
from gateway.forecast.training import HISTORY_DAYS
from gateway.site.model import Site
from gateway.store.folder import write_whole
from gateway.store.history import open_history


def retrain(site: Site, now_s: int) -> None:
    """Retrain the forecast models, and write their file. Raises InputError and OSError."""
    forecaster, path, since_s = Forecaster(site), models_path(site), now_s - HISTORY_DAYS * 86400
    feed = HistoryFeed(site, forecaster.observations, since_s)
    feed.add(open_history(site.store_folder).samples(since_s, now_s, feed.names), now_s)
    # The daemon reports a seed or models that cannot be read. Both can be done without.
    with suppress(InputError):
        feed.add_seed(now_s)
    with suppress(InputError):
        if old := read_models(path):
            forecaster.adopt(old.by_asset)
    forecaster.retrain(now_s)
    write_whole(path, encoded(Models(now_s, forecaster.learnt)))


if __name__ == "__main__":
    serve(retrain)
