"""The errors that bad input raises, and the warnings that doubts give."""

__all__ = [
    "BoundaryWarning",
    "ConvergenceWarning",
    "FileWarning",
    "HSMMWarning",
    "HorizonWarning",
    "ImpossibleDataError",
    "InputError",
]


class InputError(ValueError):
    """An argument cannot be used. The message names it, the position and the remedy."""


class ImpossibleDataError(InputError):
    """The data have probability zero under the model, so there is nothing to decode or fit."""


class HSMMWarning(UserWarning):
    """The base of every warning of this package."""


class ConvergenceWarning(HSMMWarning):
    """An iteration stopped before it had settled."""


class BoundaryWarning(HSMMWarning):
    """An estimate is held by a limit of the search or by a lack of data."""


class HorizonWarning(HSMMWarning):
    """An answer depends on the age past which an unbounded law is given a geometric tail."""


class FileWarning(HSMMWarning):
    """A file could be read in more than one way, or holds something that looks like a slip."""
