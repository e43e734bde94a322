"""The errors for bad input and for a failed plan."""


class InputError(ValueError):
    """A file or argument is wrong. The message names the place and the fix."""


class PlanningError(RuntimeError):
    """The optimiser gave no usable plan in time. The caller moves down the fallback ladder."""
