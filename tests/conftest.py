import os

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def bench(tmp_path):
    """Builds benches, and closes them afterwards."""
    from support.bench import Bench

    built = []

    def build(*arguments, **keys):
        folder = tmp_path / str(len(built))
        folder.mkdir()
        built.append(Bench(folder, *arguments, **keys))
        return built[-1]

    yield build
    for each in built:
        each.close()
