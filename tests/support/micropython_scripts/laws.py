"""Prints what the portable code makes of the cases on standard input. It runs on CPython and MicroPython."""

import json
import sys

from firmware_bridge.portable import droop, fallback, sharing, synchronism

for line in sys.stdin:
    case = json.loads(line)
    law, check = droop.Droop(case["limits"]), synchronism.SyncCheck(case["limits"])
    results = [
        law.power_kw(*case["droop"]),
        law.drop_v(case["droop"][2], case["droop"][1]),
        fallback.lasting_kw(*case["lasting"]),
        fallback.lead_h(case["lasting"][0], running=case["flag"]),
        fallback.charge_goes_on(case["lasting"][0], case["lasting"][2]),
        check.is_time_to_close(*case["phase"]),
        synchronism.phase_follows(case["droop"][2], case["phase"][1], case["phase"][0], 0.1),
        check.grid_is_healthy(case["droop"][0], 230 + case["phase"][1]),
    ]
    print(json.dumps(results + sharing.share_by_soc(*case["sharing"])))
