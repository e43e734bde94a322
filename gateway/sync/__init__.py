"""The link between a gateway and its coordinator, over MQTT."""
