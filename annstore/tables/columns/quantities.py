"""Arrays that hold more than numbers: astropy's units and masks."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from annstore.errors import InputError
from annstore.notes import Warn, warn

DEGREE = "deg"


def unit_of(values: object) -> str | None:
    unit = getattr(values, "unit", None) if isinstance(values, np.ndarray) else None
    return (str(unit) or None) if hasattr(unit, "physical_type") else None


def bare(values: object, argument: str) -> object:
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
        warn(
            f"the unit of {argument}, {values.units}, is not read: the numbers are taken as they are; "
            "convert them to the index's unit"
        )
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


def size_in(unit: str, base: str) -> float | None:
    """Of one of astropy's units. None if it is of another kind."""
    from astropy import units

    parsed = units.Unit(unit, parse_strict="silent")
    return float(parsed.to(base)) if parsed.is_equivalent(units.Unit(base)) else None


def factor(unit: str | None, wanted: str | None, argument: str, warn: Warn = warn) -> float:
    """What turns numbers in one unit into the other. Numbers without a unit are in the wanted one."""
    if unit is None or unit == wanted:
        return 1.0
    if wanted is None:
        warn(
            f"{argument} is in {unit}, but the index has no unit, so the numbers are taken as they are; "
            "convert them if the sites were in another"
        )
        return 1.0
    from astropy import units  # Loaded already, since one of its arrays came.

    if any(
        isinstance(units.Unit(one, parse_strict="silent"), units.UnrecognizedUnit) for one in (unit, wanted)
    ):
        warn(
            f"{argument} is in {unit}, which astropy cannot compare with {wanted}, so it is taken as that; "
            "convert it if they differ"
        )
        return 1.0
    try:
        return float(units.Unit(unit).to(wanted))
    except ValueError:
        raise InputError(f"{argument} is in {unit}, which cannot be converted to {wanted}") from None
