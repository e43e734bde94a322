"""The secondary level: the gateway's measurement, planning and control of one site. It does no I/O."""
