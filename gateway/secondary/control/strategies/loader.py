"""Reads the files that a site's [controller] names, so that the control step needs no I/O."""

from collections.abc import Collection

from msgspec.structs import replace

from gateway.common.errors import InputError
from gateway.secondary.control.strategies.bands import ineffective_levels
from gateway.secondary.control.strategies.inputs import levers_of
from gateway.secondary.control.strategies.rule_base import parse_rules, rules_text
from gateway.secondary.control.strategies.tree_file import Model, read_model
from gateway.site.controllers import LoadedControllers
from gateway.site.model import Site
from gateway.site.values import RULE_NAMES, RuleName


def rule_in_use(site: Site) -> RuleName:
    """Return the rule that the site runs: its strategy, or the fallback of a planning strategy."""
    dispatch = site.dispatch
    return next((name for name in RULE_NAMES if name == dispatch.strategy), dispatch.fallback)


def trains_own_tree(site: Site) -> bool:
    """Return whether the gateway must train its own tree, because the site uses one and names none."""
    has_model = site.controller.model or site.loaded_controllers.tree
    return rule_in_use(site) == "tree" and not has_model and bool(levers_of(site))


def named_model(site: Site) -> Model | None:
    """Return the trained model that [controller] names, if any. Raises InputError."""
    if not site.controller.model:
        return None
    path = site.folder / site.controller.model
    if not path.exists():
        raise InputError(f"{path}: does not exist. `mgw train` writes it; or correct the model's path.")
    return read_model(path, site)


def with_controller_files(site: Site, rules: Collection[str] | None = None) -> Site:
    """Return the site with the fuzzy rules and the tree loaded that `rules` need.

    The default is the rule in use, so that an unused file cannot stop a gateway. Raises InputError.
    """
    table, (fuzzy, tree) = site.controller, (site.loaded_controllers.fuzzy, site.loaded_controllers.tree)
    rules = [rule_in_use(site)] if rules is None else rules
    if {"hysteresis", "tree"} & set(rules) and (why := next(ineffective_levels(site), None)):
        raise InputError(f"{site.source}: [controller]: {why}.")
    if "fuzzy" in rules and table.rules and not fuzzy:
        path = site.folder / table.rules
        fuzzy = parse_rules(rules_text(path), str(path))
    if "tree" in rules and not tree and (model := named_model(site)):
        tree = model.law
    return replace(site, loaded_controllers=LoadedControllers(fuzzy, tree))


def check_controller_files(site: Site) -> list[str]:
    """Read every file that [controller] names, and return a warning for each unused one.

    Raises InputError.
    """
    with_controller_files(site, RULE_NAMES)
    named = {"fuzzy": ("rules", site.controller.rules), "tree": ("model", site.controller.model)}
    return [
        f'[controller]: {key} is used only by "{rule}", which is neither strategy nor fallback in [dispatch].'
        for rule, (key, path) in named.items()
        if path and rule != rule_in_use(site)
    ]


def with_tree(site: Site, model: Model) -> Site:
    """Return the site with this model as its decision tree."""
    return replace(site, loaded_controllers=LoadedControllers(site.loaded_controllers.fuzzy, model.law))
