"""A cached property for the control step, which makes and drops many small objects each tick."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from functools import cached_property as cached
else:

    class cached:
        """As functools.cached_property, without the lock that triples its cost before Python 3.12."""

        def __init__(self, method):
            self._method, self._name, self.__doc__ = method, method.__name__, method.__doc__

        def __get__(self, instance, owner=None):
            if instance is None:
                return self
            value = instance.__dict__[self._name] = self._method(instance)
            return value


__all__ = ["cached"]
