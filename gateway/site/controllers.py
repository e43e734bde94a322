"""The [controller] table: the settings of the strategies that need no plan."""

from gateway.site.tables import Table


class Controller(Table, frozen=True, kw_only=True):
    pass
