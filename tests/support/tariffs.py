"""A tariff with a cheap night."""

TARIFF = {"import_kw": 30, "import_price_per_kwh": {"00:00": 0.1, "06:00": 0.3}}
