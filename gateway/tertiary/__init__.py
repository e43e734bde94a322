"""The tertiary level: the optional coordinator, and the exchange of energy between sites."""
