"""A trained model as a file: whole numbers in JSON, with a format number and the plant that it is for."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec

from firmware_bridge.portable.signals import LEVERS, POWERS
from firmware_bridge.portable.tree import FEATURES
from gateway.common.errors import InputError
from gateway.common.textfile import read_text
from gateway.site.controllers import DEEPEST, MOST_TREES, TreeKind
from gateway.site.model import Site

FORMAT = 1
_MOST_MB, _LARGEST = 10, 10**15
_Time = Annotated[int, msgspec.Meta(ge=0, le=2**35)]


class Model(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The trained trees for each output, with the plant and the history that they were trained on."""

    format: Literal[1] = 1
    kind: TreeKind
    plant: dict[str, float]
    from_s: _Time  # the span of the history that it learnt from
    until_s: _Time
    plans: int
    step_min: Annotated[int, msgspec.Meta(ge=1, le=60)]
    outputs: dict[str, list[Any]]

    @property
    def law(self) -> dict[str, Any]:
        """The trees as firmware_bridge.portable.tree takes them."""
        return {"step_min": self.step_min, "outputs": self.outputs}


def ratings(site: Site) -> dict[str, float]:
    """Return the ratings that a model is valid for. Names, prices and the batteries' band may change."""
    found = {
        "pv_kw": sum(array.peak_kw for array in site.pv),
        "wind_kw": sum(turbine.rated_kw for turbine in site.wind),
        "battery_kwh": sum(bank.capacity_kwh for bank in site.battery),
        "gensets": len(site.genset),
        "genset_kw": sum(genset.rated_kw for genset in site.genset),
        "hydrogen_kwh": sum(store.capacity_kwh for store in site.hydrogen),
        "electrolyser_kw": sum(store.electrolyser_kw for store in site.hydrogen),
        "fuel_cell_kw": sum(store.fuel_cell_kw for store in site.hydrogen),
        "import_kw": site.grid.import_kw if site.grid else 0.0,
    }
    return {key: float(value) for key, value in found.items()}


def own_model_path(site: Site) -> Path:
    """Return the path of the model that a gateway trains from its own history."""
    return site.store_folder / "tree.json"


def encoded(model: Model) -> str:
    """Return the model as the text of its file."""
    return msgspec.json.encode(model).decode() + "\n"


def read_model(path: Path, site: Site) -> Model:
    """Read a model, and check that it was trained for this plant. Raises InputError."""
    text = read_text(path, _MOST_MB)
    try:
        version = msgspec.json.decode(text, type=dict[str, msgspec.Raw]).get("format")
        if version is None:
            raise ValueError("it has no format number")
        if msgspec.json.decode(version, type=int) != FORMAT:
            raise InputError(f"{path}: is not in format {FORMAT}. Upgrade mgw, or run `mgw train` again.")
        model = msgspec.json.decode(text, type=Model)
        for output, trees in model.outputs.items():
            if output not in (*LEVERS, *POWERS) or not 0 < len(trees) <= MOST_TREES + 1:
                raise ValueError("an output is unknown, or has no trees or too many")
            for tree in trees:
                _check(tree, DEEPEST)
    except (ValueError, RecursionError, msgspec.DecodeError) as error:
        raise InputError(f"{path}: is not a model from `mgw train` ({error}). Train it again.") from None
    for key, here in ratings(site).items():
        if not math.isclose(there := model.plant.get(key, 0.0), here, rel_tol=1e-6):
            raise InputError(
                f"{path}: was trained for another plant, with {key} = {there:g} where {site.source} has "
                f"{here:g}. Run `mgw train` for this one."
            )
    return model


def _check(node: Any, depth: int) -> None:
    if type(node) is int and abs(node) <= _LARGEST:
        return
    if not (isinstance(node, list) and len(node) == 4 and depth > 0):
        raise ValueError(f"a node is neither a leaf nor a split, or lies deeper than {DEEPEST}")
    if type(node[0]) is not int or not 0 <= node[0] < len(FEATURES):
        raise ValueError("a split is on no known input")
    _check(node[1], 0)
    _check(node[2], depth - 1)
    _check(node[3], depth - 1)
