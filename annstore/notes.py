"""Notes: what was guessed, converted or passed over, said through the logger `annstore`."""

import logging


def summarise(message: str) -> None:
    logging.getLogger("annstore").info("%s", message)


def note(message: str) -> None:
    logging.getLogger("annstore").warning("%s", message)
