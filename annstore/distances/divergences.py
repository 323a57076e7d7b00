"""Kullback-Leibler, Itakura-Saito and β-divergences, in both directions."""

import math
from collections.abc import Mapping

import numpy as np

from annstore.arrays import Floats
from annstore.bindings import engine
from annstore.distances.space import DiagramBox, Faults, Space
from annstore.errors import InputError

_LEAST_BETA, _MOST_BETA = 1e-15, 32  # in magnitude


class DivergenceSpace(Space):
    def __init__(self, name: str, widths: Mapping[str, int]) -> None:
        super().__init__(name, widths)
        self._is_kl = name.endswith("kl")
        self.low[:] = 0 if self._is_kl else self.traits.tiny

    def check_points(self, points: Floats, faults: Faults) -> None:
        """Under KL a row needs only one coordinate that is not tiny. Its rounding margins then cover all
        that underflows in the others."""
        tiny = self.traits.tiny
        if self._is_kl and engine.unserved(points, self.low, self.high, tiny):
            is_covered = (points > 0) & (points < tiny) & (points.max(axis=1, keepdims=True) >= tiny)
            points = np.where(is_covered, 0.0, points)
        super().check_points(points, faults)

    def domain_fault(self, value: float, axis: int) -> str:
        if value <= 0:
            return (
                f"under {self.name} a coordinate must {'not be negative' if self._is_kl else 'be positive'}"
            )
        return super().domain_fault(value, axis)

    def diagram_box(self, low: Floats, high: Floats, complete: bool) -> DiagramBox:
        # Under reverse-kl most sites are infinitely far from a zero, so no cell can reach one.
        reaches_zero = self.name != "reverse-kl"
        if complete and reaches_zero:
            return DiagramBox(self.low, self.high, is_whole_domain=True)
        if not self._is_kl:
            ratio = np.maximum((high / low) ** 0.1, 1.5)
            return DiagramBox(np.maximum(low / ratio, self.low), np.minimum(high * ratio, self.high))
        tiny = self.traits.tiny
        margin = 0.1 * ((np.sqrt(high) - np.sqrt(low)).max() or np.sqrt(high).max() or 1.0)
        floor = 0 if reaches_zero else np.maximum(np.where(low > 0, low / 4, 1e-6 * margin**2), tiny)
        return DiagramBox(
            np.maximum(np.maximum(np.sqrt(low) - margin, 0) ** 2, floor), (np.sqrt(high) + margin) ** 2
        )


class BetaSpace(Space):
    """`name` is "beta:B" or "reverse-beta:B"."""

    family = "beta"

    def __init__(self, name: str, widths: Mapping[str, int]) -> None:
        direction, beta = _parse_beta(name)
        super().__init__(f"{direction}:{beta!r}".removesuffix(".0"), widths)
        # Within this many powers of ten, no product of powers in a term overflows or underflows.
        decades = math.floor(min(100, 125 / (max(beta, 1) - min(beta, 0))))
        self.tiny = float(f"1e-{decades}")
        self.low[:], self.high[:] = 0 if beta > 0 else self.tiny, float(f"1e{decades}")
        # Below 1, a site is infinitely far in reverse from a zero that it lacks, so no cell can reach one.
        self._reaches_zero = direction == "beta" or not 0 < beta < 1
        self.parameters = [beta, direction != "beta", self.tiny]

    def domain_fault(self, value: float, axis: int) -> str:
        if value <= 0:
            return (
                f"under {self.name} a coordinate must {'be positive' if self.low[0] else 'not be negative'}"
            )
        return super().domain_fault(value, axis)

    def diagram_box(self, low: Floats, high: Floats, complete: bool) -> DiagramBox:
        if complete and self._reaches_zero:
            return DiagramBox(self.low, self.high, is_whole_domain=True)
        top = np.minimum(1.5 * np.where(high > 0, high, high.max() or 1.0), self.high)
        bottom = np.where(low > 0, low / 2, 0 if self._reaches_zero else 1e-6 * top)
        return DiagramBox(np.maximum(bottom, self.low if self._reaches_zero else self.tiny), top)


def _parse_beta(name: str) -> tuple[str, float]:
    direction, _, number = name.partition(":")
    try:
        beta = float(number)
    except ValueError:
        raise InputError(f"the distance {name!r:.80} needs a number for β, as in '{direction}:1.5'") from None
    if beta == 1 or abs(beta) < _LEAST_BETA:
        other = direction.removesuffix("beta") + ("kl" if beta == 1 else "itakura-saito")
        raise InputError(f"at β = {round(beta)} the β-divergence is the distance {other!r}; give that")
    if not abs(beta) <= _MOST_BETA:
        raise InputError(f"β must be from -{_MOST_BETA} to {_MOST_BETA}, not {number}")
    return direction, beta
