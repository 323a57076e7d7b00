"""The line that ends a join: how many rows were matched, by what distance, and in what unit."""

from annstore.contents.state import State
from annstore.notes import counted, inform


def report(state: State, matched: int, rows: int) -> None:
    inform(
        f"Matched {matched:,} of {counted(rows, 'row')}; "
        f"the distance is {_measure(state)}{_terms_of_sites(state)}"
    )


def _measure(state: State) -> str:
    name, traits, axes = state.space.name, state.space.traits, state.axes
    if state.space.unit:
        return f"{name}, in {state.space.unit.name}"
    if not (traits.has_unit_of_axes or traits.has_squared_unit):
        return f"{name}, which has no unit"
    unit = axes.units[0] or (axes.facts and axes.facts.unit) or "the coordinates' own unit"
    return f"{name}, in {unit}, squared" if traits.has_squared_unit else f"{name}, in {unit}"


def _terms_of_sites(state: State) -> str:
    space = state.space
    terms = {"weights": ", times each site's weight", "costs": ", plus each site's cost"}
    words = [term for role, term in terms.items() if role in space.widths]
    for axis, length in enumerate(space.period or ()):
        name = state.axes.names[axis] if state.axes.names else f"axis {axis}"
        words.append(f"; {name} wraps at {length:g}" if length else "")
    return "".join(words)
