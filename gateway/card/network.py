"""Settings as files for systemd-networkd, timesyncd and wpa_supplicant."""

import hashlib

from gateway.card.settings import Settings

HOTSPOT_ADDRESS = "10.42.0.1"
_AUTOMATIC = ("DHCP=yes", "LinkLocalAddressing=yes")  # link-local, for a laptop on a bare cable


def network_files(settings: Settings, host_name: str) -> dict[str, str]:
    """Return the text of each network configuration file, by its path under /run."""
    wired, files = settings.ethernet, {}
    addressing = [f"Address={wired.address}"] if wired.address else _AUTOMATIC
    routes = [f"Gateway={wired.gateway}"] if wired.gateway else []
    files["systemd/network/10-ethernet.network"] = _network(
        "eth0", *addressing, *routes, *(f"DNS={server}" for server in wired.dns)
    )
    if wifi := settings.wifi:
        files["systemd/network/10-wifi.network"] = _network("wlan0", "DHCP=yes")
        files["mgw-card/wifi.conf"] = _supplicant(settings, wifi.ssid, wifi.password, "scan_ssid=1")
    if hotspot := settings.hotspot:
        files["systemd/network/10-wifi.network"] = _network(
            "wlan0", f"Address={HOTSPOT_ADDRESS}/24", "DHCPServer=yes", "[DHCPServer]", "EmitDNS=no"
        )
        access_point = ("mode=2", "frequency=2437", "proto=RSN", "pairwise=CCMP", "group=CCMP")
        files["mgw-card/wifi.conf"] = _supplicant(
            settings, hotspot.ssid or host_name[:32], hotspot.password, *access_point
        )
    if servers := settings.clock.servers:
        files["systemd/timesyncd.conf.d/mgw.conf"] = _lines("[Time]", f"NTP={' '.join(servers)}")
    return files


def _network(interface: str, *lines: str) -> str:
    # The machine's id is new at each boot, so the router must know it by its MAC address.
    dhcp = ("[DHCPv4]", "ClientIdentifier=mac", "UseHostname=no")
    return _lines("[Match]", f"Name={interface}", "[Network]", "MulticastDNS=yes", *lines, *dhcp)


def _supplicant(settings: Settings, ssid: str, password: str | None, *lines: str) -> str:
    """Return a wpa_supplicant file. Name and key are in hexadecimal, so that nothing needs escaping."""
    name = ssid.encode()
    if password is None:
        security = ["key_mgmt=NONE"]
    else:
        derived = hashlib.pbkdf2_hmac("sha1", password.encode(), name, 4096, 32).hex()
        security = ["key_mgmt=WPA-PSK", f"psk={password if len(password) == 64 else derived}"]
    country = [f"country={settings.machine.country}"] if settings.machine.country else []
    return _lines(*country, "network={", f"ssid={name.hex()}", *security, *lines, "}")


def _lines(*lines: str) -> str:
    return "\n".join(lines) + "\n"
