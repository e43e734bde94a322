"""`mgw doctor`."""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict

from gateway.cli.commands.read import note_whose_readings
from gateway.cli.live_site import add_live_site, live_site
from gateway.cli.options import add_json, number_in
from gateway.cli.output import print_json
from gateway.commissioning.doctor import run_checks
from gateway.series.wording import counted


def add_arguments(parser: ArgumentParser) -> None:
    """Add the arguments of `mgw doctor`."""
    add_live_site(parser)
    parser.add_argument(
        "--watch-s", metavar="N", type=number_in(0, 3600), default=5.0, help="how long to watch (default: 5)"
    )
    add_json(parser)


def run(arguments: Namespace) -> None:
    """Check wiring, signs, balance, clock and disk."""
    site = live_site(arguments)
    note_whose_readings(site)
    findings = run_checks(site, arguments.watch_s, rehearsal=arguments.rehearse)
    faults = sum(finding.level == "fault" for finding in findings)
    if arguments.json:
        print_json({"ok": not faults, "findings": [asdict(finding) for finding in findings]})
    else:
        for finding in findings:
            print(f"{finding.level:<8}{finding.topic:<8} {finding.text}")
    if faults:
        raise OSError(f"{counted(faults, 'fault')} to mend before control mode.")
