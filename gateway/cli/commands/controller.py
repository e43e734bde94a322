"""`mgw controller`."""

import json
import shutil
from argparse import ArgumentParser, Namespace
from pathlib import Path

from msgspec.structs import replace

import firmware_bridge
from gateway.cli.live_site import add_store, placed_site
from gateway.cli.options import add_site
from gateway.cli.output import print_note, writing
from gateway.common.errors import InputError
from gateway.secondary.control.strategies.bands import bands_text
from gateway.secondary.control.strategies.controllers import CONTROLLERS, ControllerName, controller_data
from gateway.secondary.control.strategies.loader import (
    named_model,
    rule_in_use,
    with_controller_files,
    with_tree,
)
from gateway.secondary.control.strategies.rule_base import built_in_text, rules_text
from gateway.secondary.control.strategies.tree_file import Model, own_model_path, read_model
from gateway.secondary.control.strategies.tree_text import model_text
from gateway.site.model import Site

BOARD_LISTS = 1000  # each split, term and rule is one; so many fit a heap of 100 kB beside the code
_DATA = "controller.json"
_SOURCE = Path(firmware_bridge.__file__).parent


def add_arguments(parser: ArgumentParser) -> None:
    """Add the arguments of `mgw controller`."""
    add_site(parser)
    parser.add_argument(
        "--strategy", type=str.lower, choices=CONTROLLERS, help="default: the site file's, or its fallback"
    )
    add_controller_files(parser)
    add_store(parser)
    parser.add_argument(
        "--board", metavar="FOLDER", type=Path, help="write its code and data for MicroPython"
    )


def add_controller_files(parser: ArgumentParser) -> None:
    """Add the flags that name a controller's rules or model."""
    parser.add_argument(
        "--rules", metavar="FILE", type=Path, help="for fuzzy, instead of rules in [controller]"
    )
    parser.add_argument(
        "--model", metavar="FILE", type=Path, help="for tree, instead of model in [controller]"
    )


def with_chosen_controller_files(site: Site, arguments: Namespace, rules: list[str]) -> Site:
    """With what these rules need read, from the files that the command line or else the site names."""
    table = site.controller
    for key, user in (("rules", "fuzzy"), ("model", "tree")):
        if path := getattr(arguments, key):
            if user not in rules:
                raise InputError(f"--{key} has no effect unless {user} runs. Add --strategy {user}.")
            table = replace(table, **{key: str(path.absolute())})
    return with_controller_files(replace(site, controller=table), rules)


def run(arguments: Namespace) -> None:
    """Print the bands, fuzzy rules or trees in use, or write them for a board."""
    site = placed_site(arguments.site, arguments)
    name = arguments.strategy or rule_in_use(site)
    if name not in CONTROLLERS:
        raise InputError(
            f"{arguments.site}: uses none of {', '.join(CONTROLLERS)}. Name one with --strategy."
        )
    site = with_chosen_controller_files(site, arguments, [name])
    if name == "tree":
        model = _model(site)
        site, text = with_tree(site, model), model_text(model, site.site.timezone)
    elif name == "fuzzy":
        text = rules_text(site.folder / site.controller.rules) if site.controller.rules else built_in_text()
    else:
        text = bands_text(site)
    if arguments.board:
        _write_board(site, name, arguments.board)
    else:
        print(text, end="")


def _model(site: Site) -> Model:
    if model := named_model(site):
        return model
    if not own_model_path(site).exists():
        raise InputError(
            f"{site.source}: has no trained tree yet. Run `mgw train`, and name its file with --model."
        )
    return read_model(own_model_path(site), site)


def _write_board(site: Site, name: ControllerName, out: Path) -> None:
    if out.exists() and not (out / _DATA).exists() and (out.is_file() or any(out.iterdir())):
        raise InputError(f"{out}: holds other files. Name a new folder, or this controller's earlier one.")
    text = json.dumps(controller_data(site, name), separators=(",", ":"))
    if text.count("[") > BOARD_LISTS:
        print_note(f"it has {text.count('[')} parts; over {BOARD_LISTS} may need more than 100 kB of heap.")
    package = out / "firmware_bridge"
    skipped = shutil.ignore_patterns("__pycache__")
    try:
        shutil.copytree(_SOURCE / "portable", package / "portable", ignore=skipped, dirs_exist_ok=True)
        shutil.copy(_SOURCE / "__init__.py", package)
    except OSError as error:
        raise InputError(f"{out}: cannot be written ({error.strerror or error}). Choose another.") from error
    with writing(out / _DATA) as file:
        file.write(text + "\n")
    print(f"Wrote the {name} controller to {out}. Then, from that folder:")
    print(f"  mpremote cp -r firmware_bridge {_DATA} :")
