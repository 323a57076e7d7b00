"""Arrays that hold more than numbers: astropy's units and masks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from annstore.errors import InputError
from annstore.notes import note

DEGREE = "deg"


def unit_of(values: Any) -> str | None:
    unit = getattr(values, "unit", None) if isinstance(values, np.ndarray) else None
    return (str(unit) or None) if hasattr(unit, "physical_type") else None


def bare(values: Any, argument: str) -> Any:
    """A plain or a masked array in place of one of astropy's. The caller has asked for its unit."""
    if type(values) is np.ndarray:
        return values
    if isinstance(values, list | tuple):
        if any(map(unit_of, values[:1])):
            raise InputError(
                f"{argument} is a list of quantities; make it one array, so that it has one unit"
            )
        return values
    if hasattr(type(values), "to") and hasattr(values, "units"):  # pint's and unyt's
        note(f"the unit of {argument}, {values.units}, is not read: the numbers are taken as they are")
    if not isinstance(values, np.ndarray):
        return values
    if hasattr(values, "unmasked"):
        return np.ma.MaskedArray(np.asarray(values.unmasked), np.asarray(values.mask))  # type: ignore[attr-defined]
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.MaskedArray(np.asarray(values), np.ma.getmask(values))
    return np.asarray(values)


def refuse_mixed(units: Sequence[str | None], argument: str) -> None:
    """Metres beside kilometres are a mistake, though metres beside seconds may not be."""
    for unit, other in combinations(sorted(set(filter(None, units))), 2):
        try:
            scale = factor(unit, other, argument)
        except InputError:
            continue
        if scale != 1:
            raise InputError(f"{argument} is in both {unit} and {other}; convert it to one of them")


def factor(unit: str | None, wanted: str | None, argument: str, say: Callable[[str], object] = note) -> float:
    """What turns numbers in one unit into the other. Numbers without a unit are in the wanted one."""
    if unit is None or unit == wanted:
        return 1.0
    if wanted is None:
        say(f"{argument} is in {unit}, but the index has no unit, so the numbers are taken as they are")
        return 1.0
    from astropy import units  # Loaded already, since one of its arrays came.

    if any(
        isinstance(units.Unit(one, parse_strict="silent"), units.UnrecognizedUnit) for one in (unit, wanted)
    ):
        say(f"{argument} is in {unit}, which astropy cannot compare with {wanted}; it is taken as that")
        return 1.0
    try:
        return float(units.Unit(unit).to(wanted))
    except ValueError:
        raise InputError(f"{argument} is in {unit}, which cannot be converted to {wanted}") from None
