"""The [margins] table: what control allows for instruments that err."""

from typing import Annotated

from gateway.site import values as v
from gateway.site.tables import Table


class Margins(Table, frozen=True, kw_only=True):
    """Control's safety margins on SoC and power readings.

    A key that is absent follows from the errors that [emulator] states.
    """

    soc_pct: Annotated[float, v.wants("points of SoC from 0 to 45, such as 5", ge=0, le=45)] | None = None
    power_pct: Annotated[float, v.wants("% of the reading from 0 to 40, such as 3", ge=0, le=40)] | None = (
        None
    )
