"""An installer's checks: the doctor, the device survey and a node's wiring."""
