"""Site files that the loader must refuse."""

import pytest

from gateway.common.errors import InputError
from gateway.site.loader import parse_site

WIND = {"name": "turbine", "rated_kw": 10}


def refusal(text):
    with pytest.raises(InputError) as caught:
        parse_site(text, "site.toml")
    message = str(caught.value)
    assert message.startswith("site.toml: ")
    assert "\n" not in message
    return message
