"""Serves emulated devices on pseudo-terminals and loopback sockets, or in memory."""
