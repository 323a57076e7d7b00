"""The errors that annstore raises on purpose."""


class Error(Exception):
    """Base of every annstore error."""


class InputError(Error, ValueError):
    """An argument, a row or a query that cannot be used."""


class CorruptIndexError(Error):
    """The file is damaged, or is not an index."""


class FormatVersionError(Error):
    """The file has a format that this release does not know."""


class LockTimeoutError(Error, TimeoutError):
    """Another writer held the index for longer than the timeout."""
