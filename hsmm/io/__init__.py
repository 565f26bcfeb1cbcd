"""Users' files in, and models in and out."""

from hsmm.io.reader import read
from hsmm.io.saved import load, save

__all__ = ["load", "read", "save"]
