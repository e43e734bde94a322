"""One module for each command of `mgw`, with `add_arguments` and `run`."""
