"""From a fit's arguments to the families and the possible jumps of its model space."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hsmm import _checks
from hsmm._labels import Labels
from hsmm._types import Floats, Ints
from hsmm._value import show
from hsmm.errors import InputError
from hsmm.sojourns.family import Family
from hsmm.sojourns.geometric import Absorbing
from hsmm.sojourns.names import as_family

TOPOLOGIES = ("left-to-right", "cyclic")
_MAX_JUMP_CELLS = 10**7


def sojourn_families(sojourn: Any, states: Labels) -> list[Family]:
    """One family a state, from one for all, a list, or a dict by state."""
    if isinstance(sojourn, Mapping):
        if set(sojourn) != set(states):
            raise InputError(
                f"sojourn has the keys {show(list(sojourn))}, but the states are {show(states)}"
            )
        sojourn = [sojourn[state] for state in states]
    if not isinstance(sojourn, list | tuple):
        return [as_family(sojourn)] * len(states)
    if len(sojourn) != len(states):
        raise InputError(
            f"sojourn has {len(sojourn)} entries for the {len(states)} states {show(states)}; "
            "give one family, or one for each state"
        )
    return [as_family(each) for each in sojourn]


def allowed_jumps(topology: Any, n: int) -> np.ndarray:
    """(S, S): the jumps that `topology=` permits."""
    others = ~np.eye(n, dtype=bool)
    if topology is None:
        return others
    if isinstance(topology, str):
        cyclic = _checks.choice("topology", topology, TOPOLOGIES) == "cyclic"
        return np.roll(~others, 1, axis=1) & others if cyclic else np.triu(others)
    mask = _checks.floats("topology", topology, 2)
    if mask.shape != (n, n):
        raise InputError(f"topology has shape {mask.shape}; {n} states need ({n}, {n})")
    _checks.require("topology", mask, np.isin(mask, (0, 1)), "mark each jump True or False")
    return (mask > 0) & others


def band_starts(age_bands: Iterable[int] | None, n: int) -> Ints:
    """The first age of each band, from the last age of every band but the final one."""
    if age_bands is None:
        return np.ones(1, dtype=np.int64)
    limit = _MAX_JUMP_CELLS // n**2
    ends = [
        _checks.integer(f"age_bands[{place}]", end, 1, limit)
        for place, end in enumerate(np.ravel(np.asarray(age_bands)).tolist())
    ]
    if sorted(set(ends)) != ends:
        raise InputError(f"age_bands must rise, as in [3, 10] for 1-3, 4-10 and 11+; got {ends}")
    return np.array([0, *ends], dtype=np.int64) + 1


def band_starts_of(jumps: Floats) -> Ints:
    """The bands of (K, S, S) jumps: neighbouring ages with equal slices share one."""
    changes = np.flatnonzero((jumps[1:] != jumps[:-1]).any(axis=(1, 2))) + 2
    # Slices that are all alike were given so that they can be learnt apart.
    return np.append(1, changes) if changes.size else np.arange(1, len(jumps) + 1)


def with_absorbing(
    families: list[Family], allowed: np.ndarray
) -> tuple[tuple[Family, ...], np.ndarray]:
    """A state with nowhere to go is absorbing, and an absorbing state goes nowhere."""
    allowed = allowed.copy()
    for i, family in enumerate(families):
        allowed[:, i] &= family.law_type is not Absorbing
    leaves = np.asarray(allowed.any(axis=(0, 2)))
    pairs = zip(families, leaves, strict=True)
    return tuple(family if ends else Absorbing.family() for family, ends in pairs), allowed
