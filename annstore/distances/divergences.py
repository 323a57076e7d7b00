"""Kullback-Leibler and Itakura-Saito divergences, in both directions."""

from collections.abc import Mapping

import numpy as np

from annstore.arrays import Floats
from annstore.bindings import engine
from annstore.distances.space import DiagramBox, Faults, Space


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
