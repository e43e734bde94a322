#!/usr/bin/python3 -IS
"""A release's bin/mgw and bin/mgw-card. A release runs from wherever it is mounted."""

import os
import sys
from importlib import import_module

folder, name = os.path.split(os.path.realpath(__file__))
sys.path.insert(0, f"{folder.removesuffix('/bin')}/lib")
sys.exit(import_module("gateway.cli" if name == "mgw" else "gateway.card.__main__").main())
