"""The [controller] table: the settings of the strategies that need no plan."""

from typing import Annotated, Any, Literal, get_args

from msgspec import Struct

from gateway.site import values as v
from gateway.site.tables import Table

TreeKind = Literal["single", "bagged", "boosted", "forest"]
TREE_KINDS: tuple[TreeKind, ...] = get_args(TreeKind)
DEEPEST, MOST_TREES = 12, 100
_Kind = Annotated[TreeKind, v.wants("one of " + ", ".join(f'"{kind}"' for kind in TREE_KINDS), v.word)]
_Depth = Annotated[int, v.whole(1, DEEPEST)]
_Count = Annotated[int, v.whole(2, MOST_TREES)]


class Controller(Table, frozen=True, kw_only=True):
    """The hysteresis thresholds, the fuzzy rule file, and the decision tree's file and shape."""

    # None takes a default from the batteries' band.
    genset_on_soc_pct: v.Percent | None = None
    genset_off_soc_pct: v.Percent | None = None
    fuel_cell_on_soc_pct: v.Percent | None = None
    fuel_cell_off_soc_pct: v.Percent | None = None
    electrolyser_on_soc_pct: v.Percent | None = None
    electrolyser_off_soc_pct: v.Percent | None = None
    grid_charge_soc_pct: v.Percent | None = None  # None never charges from the grid
    rules: v.Text | None = None
    model: v.Text | None = None
    tree_kind: _Kind = "single"
    tree_depth: _Depth | None = None  # None suits it to the kind
    tree_count: _Count | None = None

    def __post_init__(self) -> None:
        for low_key, high_key in (
            ("genset_on_soc_pct", "genset_off_soc_pct"),
            ("fuel_cell_on_soc_pct", "fuel_cell_off_soc_pct"),
            ("electrolyser_off_soc_pct", "electrolyser_on_soc_pct"),
        ):
            low, high = getattr(self, low_key), getattr(self, high_key)
            if low is not None and high is not None and low >= high:
                raise ValueError(f"{low_key} = {low:g} must be below {high_key} = {high:g}")
        if self.tree_count and self.tree_kind == "single":
            raise ValueError("tree_count has no effect on a single tree. Choose another tree_kind")


class LoadedControllers(Struct, frozen=True):
    """The rule base and the trees, once read or learnt, as firmware_bridge/portable takes them."""

    fuzzy: dict[str, Any] | None = None
    tree: dict[str, Any] | None = None
