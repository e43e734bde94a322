"""What docs/tasks/extending.md promises a new kind of asset, and asks of it."""

import numpy as np
import pytest
from msgspec.structs import replace

import gateway
from gateway.series.power import columns_needed
from gateway.series.series import Series
from gateway.site.connection import Renewable
from gateway.site.model import ASSET_KINDS
from gateway.site.web import language_codes
from gateway.tertiary.protocol.messages import Report
from gateway.web.i18n import Translator
from support.sites import START, genset, load, make_site


class Hydro(Renewable, frozen=True, kw_only=True):
    rated_kw: float

    @property
    def size(self):
        return self.rated_kw


@pytest.mark.parametrize("kind", ASSET_KINDS)
def test_each_kind_reaches_the_coordinator_and_has_a_title_in_each_language(kind):
    assert kind in Report.__struct_fields__
    assert all(Translator(code).has(f"kind.{kind}") for code in language_codes())


def test_a_new_renewable_is_read_from_its_own_column_and_planned():
    site = make_site(genset=genset(), load=load(), dispatch={"horizon_h": 2})
    site = replace(site, wind=(Hydro(name="upper", rated_kw=6), Hydro(name="lower", rated_kw=2)))
    assert columns_needed(site) == ["load_kw", ("hydro_kw",)]
    series = Series(START, 3600, {"load_kw": np.full(2, 4.0), "hydro_kw": np.full(2, 4.0)})
    plan = gateway.make_plan(site, series)
    assert (plan.kw["upper"], plan.kw["lower"]) == (pytest.approx(3, abs=1e-3), pytest.approx(1, abs=1e-3))
    assert plan.fuel_l == 0
