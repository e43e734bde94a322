"""MicroPython runs this at every boot. `mgw node` puts it at the top of the board's files."""

from firmware_bridge.node.machine_board import main

main()
