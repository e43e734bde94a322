"""One training of the tree controller, from the store's history. The daemon runs this as a child process."""

from contextlib import suppress

from gateway.common.errors import InputError
from gateway.daemon.history_feed import HistoryFeed
from gateway.daemon.job import serve
from gateway.forecast.forecast import Forecast
from gateway.forecast.observations import Observations
from gateway.secondary.control.planning import optimise_in_time
from gateway.secondary.control.strategies.training_data import history_of
from gateway.secondary.control.strategies.tree_file import encoded, own_model_path
from gateway.secondary.control.strategies.tree_trainer import LOOKS_BACK_DAYS, TreeTrainer
from gateway.series.seed import seed_path
from gateway.site.model import Site
from gateway.store.folder import write_whole
from gateway.store.history import open_history
from gateway.store.schema import FILE_NAME


def stored_history(site: Site, since_s: int, until_s: int) -> Forecast:
    """What the gateway has recorded, and before that what was imported. Raises InputError."""
    observations = Observations(site, (until_s - since_s) // 86400 + 3)
    feed = HistoryFeed(site, observations, since_s)
    if (site.store_folder / FILE_NAME).exists() or not seed_path(site).exists():
        feed.add(open_history(site.store_folder).samples(since_s, until_s, feed.names), until_s)
    with suppress(InputError):  # the forecaster reports a seed that cannot be read
        feed.add_seed(until_s)
    return history_of(site, observations, since_s, until_s)


def retrain(site: Site, now_s: int) -> None:
    """Train the tree, and write its file. With too little history it writes nothing."""
    history = stored_history(site, now_s - LOOKS_BACK_DAYS * 86400, now_s)
    if model := TreeTrainer(site, optimise_in_time).learn(history):
        write_whole(own_model_path(site), encoded(model).encode())


if __name__ == "__main__":
    serve(retrain)
