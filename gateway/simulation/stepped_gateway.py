"""The live gateway on a stepped clock: started, ticked, stopped or crashed by its caller."""

from collections.abc import Callable

from gateway.daemon.gateway import Gateway
from gateway.daemon.platform import Log, Platform
from gateway.daemon.store_writer import StoreWriter
from gateway.simulation.stepped_clock import SteppedClock
from gateway.site.model import Site


class SteppedGateway:
    """Runs a Gateway.

    `boot` gives the platform for each start, on `clock`. `gateway` is None while none runs.
    """

    def __init__(self, clock: SteppedClock, boot: Callable[[Site], Platform], log: Log) -> None:
        self.clock, self._boot, self._log = clock, boot, log
        self.gateway: Gateway | None = None

    def start(self, site: Site) -> Gateway:
        """Boot the platform, and start a gateway on it. Raises InputError."""
        platform = self._boot(site)
        self.store_writer = StoreWriter(platform.store, platform.spawn, self._log)
        self.gateway = Gateway(site, self.store_writer, platform)
        return self.gateway

    def tick(self) -> None:
        """Run one tick, if a gateway runs."""
        if self.gateway:
            if self.clock.reads_before_tick:
                self.gateway.devices.read()
            self.gateway.tick()

    def stop(self, advance: Callable[[], object], *, restart: bool = False) -> None:
        """Stop as the daemon does on a signal. `advance` runs one tick of the clock, the plant and this."""
        if self.gateway:
            self.gateway.begin_stop(restart=restart)
            while not self.gateway.may_close:
                advance()
            self.close()

    def close(self) -> None:
        """End at once, as a rehearsal does: the devices are handed back, and the state is saved."""
        if self.gateway:
            self.gateway.close()
            self.store_writer.close()
            self.gateway = None

    def crash(self, *, power_cut: bool = True) -> None:
        """Nothing is handed back or saved. A power cut drops the relays, and restarts the monotonic clock."""
        if self.gateway:
            self.gateway.devices.drop(power_cut=power_cut)
            self.store_writer.store.close()
            self.gateway = None
            if power_cut:
                self.clock.booted_s = self.clock.elapsed_s
