"""One controller for each kind of asset with decisions of its own. A new kind goes in CONTROLLERS."""

from gateway.secondary.control.asset_controller import AssetController
from gateway.secondary.control.assets.hydrogen import HydrogenController
from gateway.secondary.control.assets.tie import TieController
from gateway.site.model import Site

CONTROLLERS: tuple[AssetController, ...] = (HydrogenController(), TieController())


def controllers_of(site: Site) -> list[AssetController]:
    """Those of the kinds that this site has."""
    return [controller for controller in CONTROLLERS if getattr(site, controller.kind)]
