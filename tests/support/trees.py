"""Tree models made by hand."""

from gateway.secondary.control.strategies.tree_file import Model, ratings
from support.sites import START

DAY = 86400


def model_of(site, outputs, kind="single"):
    return Model(
        kind=kind,
        plant=ratings(site),
        from_s=START,
        until_s=START + DAY,
        plans=1,
        step_min=60,
        outputs=outputs,
    )
