"""Which machines run this tick: gensets, fuel cells and electrolysers, settled against each other."""

from gateway.secondary.control.electrolysers import electrolysers
from gateway.secondary.control.fuel_cells import fuel_cells
from gateway.secondary.control.gensets import kept, secure
from gateway.secondary.control.intent import Intent
from gateway.secondary.control.situation import Situation
from gateway.secondary.control.stacks import Stack
from gateway.site.assets import Genset


def commit(situation: Situation, intent: Intent) -> tuple[list[Genset], list[Stack]]:
    if not situation.site.hydrogen:
        return secure(situation, intent, kept(situation, intent, 0.0), []), []
    # A plan may count on an electrolyser to take a genset's minimum output.
    wished = [g for g in situation.site.genset if g.name in intent.running and situation.can_run(g)]
    taken_kw = sum(stack.most_kw for stack in electrolysers(situation, intent, wished) if stack.wished)
    gensets = kept(situation, intent, taken_kw)
    cells = fuel_cells(situation, intent, gensets)
    gensets = secure(situation, intent, gensets, cells)
    # A genset that had to start may leave no room for a fuel cell's minimum.
    cells = fuel_cells(situation, intent, gensets, cells)
    if len(more := secure(situation, intent, gensets, cells)) > len(gensets):
        gensets, cells = more, fuel_cells(situation, intent, more, cells)
    on_load = [genset for genset in gensets if situation.snapshot.gensets[genset.name].on_load]
    return gensets, cells or electrolysers(situation, intent, on_load)
