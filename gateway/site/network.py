"""The [network] table."""

from gateway.site import values as v
from gateway.site.tables import Table


class Network(Table, frozen=True, kw_only=True):
    buses: v.Text
    branches: v.Text
