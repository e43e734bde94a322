"""The card's settings.toml: the machine's name, network and clock."""

import re
import unicodedata
from ipaddress import IPv4Address, IPv4Interface, ip_address
from typing import Annotated, Any, Literal, get_type_hints

from gateway.common.errors import InputError
from gateway.site.decoding import decode_tables
from gateway.site.tables import Table
from gateway.site.values import wants, word

FORMAT = 1
# The I2C address of each clock chip, by the name of its driver.
CLOCK_CHIPS = {"ds3231": 0x68, "ds1307": 0x68, "pcf8523": 0x68, "pcf8563": 0x51, "pcf85063": 0x51}
_LABEL = r"[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?"


def _matching(pattern: str, text: str) -> str:
    if not re.fullmatch(pattern, text):
        raise ValueError(text)
    return text


def _name(value: Any) -> str:
    return _matching(_LABEL, word(value).removesuffix(".local"))


def _interface(value: Any) -> str:
    text = str(value).strip()
    return str(IPv4Interface(text if "/" in text else f"{text}/24"))


def _listed(value: Any) -> list[str]:
    return [str(entry).strip().lower() for entry in (value if isinstance(value, list) else [value])]


def _ssid(value: Any) -> str:
    if not isinstance(value, str) or not 1 <= len(value.encode()) <= 32:
        raise ValueError(value)
    return unicodedata.normalize("NFC", value)  # a Mac may write an accent apart from its letter


def _password(value: Any) -> str:
    return _matching(r"[ -~]{8,63}|[0-9a-fA-F]{64}", value if isinstance(value, str) else "")


Name = Annotated[str, wants("up to 63 letters without accents, digits and hyphens", _name)]
Country = Annotated[
    str, wants('two letters such as "BO"', lambda value: _matching("[A-Z]{2}", str(value).strip().upper()))
]
Interface = Annotated[str, wants('an address such as "192.168.1.50/24"', _interface)]
Address = Annotated[
    str, wants('an address such as "192.168.1.1"', lambda value: str(IPv4Address(str(value).strip())))
]
Addresses = Annotated[
    tuple[str, ...],
    wants(
        'a list such as ["192.168.1.1"]',
        lambda value: [str(ip_address(_matching("[0-9a-f.:]+", each))) for each in _listed(value)],
    ),
]
Servers = Annotated[
    tuple[str, ...],
    wants(
        'a list such as ["192.168.1.1", "time.example.org"]',
        lambda value: [_matching("[a-z0-9.:-]{1,253}", each) for each in _listed(value)],
    ),
]
Ssid = Annotated[str, wants("a network's name in quotes, of 1 to 32 bytes", _ssid)]
Password = Annotated[str, wants("8 to 63 letters, digits or signs without accents, in quotes", _password)]
Chip = Annotated[
    Literal["ds3231", "ds1307", "pcf8523", "pcf8563", "pcf85063"],
    wants(f"one of {', '.join(CLOCK_CHIPS)}", word),
]


class Identity(Table, frozen=True, kw_only=True):
    """The `[machine]` table: the host name, and the country for Wi-Fi regulations."""

    name: Name | None = None
    country: Country | None = None


class Ethernet(Table, frozen=True, kw_only=True):
    """The `[ethernet]` table. Without an address, DHCP is used."""

    address: Interface | None = None
    gateway: Address | None = None
    dns: Addresses = ()

    def __post_init__(self) -> None:
        self.check_needs("gateway", "address")
        if self.gateway and IPv4Address(self.gateway) not in IPv4Interface(self.address).network:
            raise ValueError(f"gateway {self.gateway} is outside the network of {self.address}. Correct one")


class Wifi(Table, frozen=True, kw_only=True):
    """The `[wifi]` table: a network to join."""

    ssid: Ssid
    password: Password | None = None


class Hotspot(Table, frozen=True, kw_only=True):
    """The `[hotspot]` table: an access point to provide. Its name defaults to the host name."""

    ssid: Ssid | None = None
    password: Password


class Timekeeping(Table, frozen=True, kw_only=True):
    """The `[clock]` table: the real-time clock chip and the NTP servers."""

    chip: Chip | None = None
    servers: Servers = ()


class Settings(Table, frozen=True, kw_only=True):
    """The whole of settings.toml."""

    machine: Identity = Identity()
    ethernet: Ethernet = Ethernet()
    wifi: Wifi | None = None
    hotspot: Hotspot | None = None
    clock: Timekeeping = Timekeeping()

    def host_name(self, site_name: str | None) -> str:
        """Return the configured host name, or else one made from the site's name, or else `mgw`."""
        plain = unicodedata.normalize("NFKD", site_name or "").encode("ascii", "ignore").decode()
        return self.machine.name or re.sub("[^a-z0-9]+", "-", plain.lower())[:63].strip("-") or "mgw"


def parse_settings(text: str, source: str) -> Settings:
    """Parse settings.toml, or raise InputError. The message is public, so it never quotes a password."""
    try:
        settings = Settings(**decode_tables(text, get_type_hints(Settings), FORMAT))
    except InputError as error:
        without_line = re.sub(r"(, column \d+\)): .*(\. )", r"\1\2", str(error), flags=re.DOTALL)
        message = re.sub(r"password = .* must be", "password must be", without_line, flags=re.DOTALL)
        raise InputError(f"{source}: {message}.") from None
    if settings.wifi and settings.hotspot:
        raise InputError(f"{source}: the one radio cannot serve both [wifi] and [hotspot]. Remove one.")
    return settings
