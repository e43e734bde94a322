"""The [sync] table, of a site's file and of a coordinator's."""

from gateway.site import values as v
from gateway.site.tables import Table


class Broker(Table, frozen=True, kw_only=True):
    host: v.Text
    port: v.Port | None = None  # 8883, or 1883 without TLS
    tls: v.Switch = True
    ca_file: v.Text | None = None
    username: v.Text | None = None
    password_file: v.Text | None = None

    def __post_init__(self) -> None:
        self.check_needs("ca_file", "tls")


class Sync(Broker, frozen=True, kw_only=True):
    """A site's."""
