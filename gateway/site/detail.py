"""What a site file may say about its machines beyond the cost model."""

from gateway.site.tables import Table


class PvDetail(Table, frozen=True, kw_only=True):
    pass


class WindDetail(Table, frozen=True, kw_only=True):
    pass


class BatteryDetail(Table, frozen=True, kw_only=True):
    pass


class Emulation(Table, frozen=True, kw_only=True):
    pass
