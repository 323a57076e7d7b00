"""What Gauge and Bregman share: calling a user's functions, and knowing them again."""

from collections.abc import Callable

import numpy as np

from annstore.arrays import Floats, Ints
from annstore.distances.description import Description, Fingerprint
from annstore.distances.space import Distance, Faults
from annstore.errors import InputError

Function = Callable[..., object]


class UserDistance(Distance):
    def __init__(self, name: str, value: Function, gradient: Function) -> None:
        kind = type(self).__name__
        if not isinstance(name, str) or not name:
            raise InputError(f"a {kind} needs a name, as its first argument")
        if not (callable(value) and callable(gradient)):
            raise InputError(f"the {kind} {name!r} needs a value function and a gradient function")
        self.name, self.value, self.gradient = name, value, gradient

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r}>"

    def _values(self, points: Floats, *more: Floats) -> Floats:
        return call_on_arrays(self.value, f"the value of {self!r}", points.shape[:1], points, *more)

    def _gradients(self, points: Floats, *more: Floats) -> Floats:
        return call_on_arrays(self.gradient, f"the gradient of {self!r}", points.shape, points, *more)

    def _refuse_where(self, fails: np.ndarray | np.bool_, points: Floats, complaint: str) -> None:
        if fails.any():
            raise InputError(f"{self!r} {complaint} at the point {points[fails.argmax()].tolist()}")

    def _fingerprint(self, *arguments: Floats) -> Fingerprint:
        return {
            "arguments": [argument.tolist() for argument in arguments],
            "values": self._values(*arguments).tolist(),
            "gradients": self._gradients(*arguments).tolist(),
        }

    def _confirm(self, described: Description, **settings: object) -> None:
        if described.get("kind") != type(self).__name__ or described["name"] != self.name:
            raise InputError(f"the index was built with the distance {described['name']!r}, not {self!r}")
        for setting, value in settings.items():
            if (stored := described.get(setting)) != value:
                raise InputError(f"the index was built with {setting}={stored!r}, but {self!r} has {value!r}")
        recorded = described["fingerprint"]
        arguments = [np.array(argument, dtype=np.float64) for argument in recorded["arguments"]]
        if not len(arguments[0]):
            return
        for what, found, stored in (
            ("values", self._values(*arguments), recorded["values"]),
            ("gradients", self._gradients(*arguments), recorded["gradients"]),
        ):
            expected = np.array(stored).reshape(len(found), -1)
            slack = 1e-10 * np.abs(expected).max(axis=1, keepdims=True) + 1e-13 * np.abs(expected).max()
            differs = ~(np.abs(found.reshape(expected.shape) - expected) <= slack).all(axis=1)
            self._refuse_where(
                differs, arguments[0], f"has {what} that differ from those the index was built with,"
            )


def call_on_arrays(function: Function, what: str, shape: tuple[int, ...], *arguments: Floats) -> Floats:
    """Call with copies, which the function may change, and check the shape of what it returns."""
    if not shape[0]:
        return np.empty(shape)
    with np.errstate(all="ignore"):
        result = function(*(np.array(argument) for argument in arguments))
    try:
        values = np.asarray(result, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} did not return an array of numbers: {error}") from None
    if values.shape != shape:
        raise InputError(
            f"{what} returned shape {values.shape} for points of shape {arguments[0].shape}; expected {shape}"
        )
    return values


def sound_rows(count: int, faults: Faults) -> Ints:
    return np.delete(np.arange(count), list(faults))


def spread_over(rows: np.ndarray, count: int) -> np.ndarray:
    """At most `count` evenly spaced rows."""
    return rows[:: -(-len(rows) // count) or 1]
