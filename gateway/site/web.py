"""The [web] table."""

from gateway.site import values as v
from gateway.site.tables import Table


class Web(Table, frozen=True, kw_only=True):
    host: v.Text = "127.0.0.1"
    port: v.Port = 8080
