"""Prints what the controller in this folder wishes for each line of readings. It runs on MicroPython."""

import json
import sys

from firmware_bridge.portable.controller import wishes

with open("controller.json") as file:  # noqa: PTH123 (MicroPython has no pathlib)
    controller = json.load(file)
for line in sys.stdin:
    print(json.dumps(wishes(controller, json.loads(line))))
