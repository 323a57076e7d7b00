"""Node IDs: a section, the task that wrote the record, and its number within that task."""

TREE, IDS, DIAGRAM = 1, 2, 3
RIMS = 4  # only in the scratch space of a build
GROUP_TREES, GROUP_KEYS = 5, 6
KEYS = 7
PIECES = 8

_TASK_BITS = _NUMBER_BITS = 28


def node_id(section: int, task: int, number: int = 0) -> int:
    return (section << _TASK_BITS | task) << _NUMBER_BITS | number


def split(node: int) -> tuple[int, int, int]:
    """The section, task and number."""
    rest, number = divmod(node, 1 << _NUMBER_BITS)
    return (*divmod(rest, 1 << _TASK_BITS), number)
