"""The [forecast] table."""

from gateway.site.tables import Table


class Learning(Table, frozen=True, kw_only=True):
    pass
