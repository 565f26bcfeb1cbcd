"""Users' files in, and models in and out."""

from hsmm.io.reader import read

__all__ = ["read"]
