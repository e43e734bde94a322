"""Ties in the control step. Import is positive."""

import math

from gateway.secondary.control.asset_controller import AssetController, Unit
from gateway.secondary.control.intent import Intent
from gateway.secondary.control.offers import Offer, demand_offer
from gateway.secondary.control.situation import Demand, Situation
from gateway.secondary.plant import Snapshot, TieReading, of_kind
from gateway.site.model import Site


class TieController(AssetController):
    """Keeps to the agreed exchange for as long as the site's own loads allow."""

    kind = "tie"

    def demands(self, site: Site, snapshot: Snapshot) -> list[Demand]:
        """Each tie's export."""
        cost, ties = site.export_shortfall_per_kwh, of_kind(snapshot.assets, TieReading)
        return [Demand(name, tie.export_kw, cost) for name, tie in ties.items()]

    def free_kw(self, site: Site, snapshot: Snapshot) -> float:
        """The ties' import."""
        return sum(tie.import_kw for tie in of_kind(snapshot.assets, TieReading).values())

    def offers(self, situation: Situation, intent: Intent, units: list[Unit]) -> dict[str, list[Offer]]:
        """What a neighbour was promised to be taken is curtailed after the site's own sun and wind."""
        ties = of_kind(situation.snapshot.assets, TieReading)
        return {
            export.name: [
                demand_offer(export, situation, intent),
                Offer(ties[export.name].import_kw, 0.0, ties[export.name].import_kw, -math.inf),
            ]
            for export in reversed(self.demands(situation.site, situation.snapshot))
        }
