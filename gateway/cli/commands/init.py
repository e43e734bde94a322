"""`mgw init`."""

import shlex
from argparse import ArgumentParser, Namespace
from importlib.resources import files
from pathlib import Path

from gateway.cli.options import add_force
from gateway.cli.output import refuse_existing, writing


def add_arguments(parser: ArgumentParser) -> None:
    """Add the arguments of `mgw init`."""
    parser.add_argument(
        "site", metavar="SITE", type=Path, nargs="?", default=Path("site.toml"), help="default: site.toml"
    )
    add_force(parser)


def run(arguments: Namespace) -> None:
    """Write a commented site file to start from."""
    path = arguments.site / "site.toml" if arguments.site.is_dir() else arguments.site
    refuse_existing(path, force=arguments.force)
    with writing(path) as file:
        file.write(files("gateway.site").joinpath("starter.toml").read_text(encoding="utf-8"))
    print(f"Wrote {path}. Edit it to match the plant, then run: mgw check {shlex.quote(str(path))}")
