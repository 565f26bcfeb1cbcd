"""Checks that users can run on a law of their own."""

import pickle
from collections.abc import Callable

import numpy as np

from hsmm import _checks
from hsmm._types import Seed
from hsmm.errors import InputError
from hsmm.sojourns.base import Sojourn
from hsmm.sojourns.counts import AgeCounts
from hsmm.sojourns.names import name_of

_SAMPLE = 2000
_LONGEST = 2000


def check_law(law: Sojourn, *, rng: Seed = 0) -> list[str]:
    """Try a law of your own in the ways that the package will use it.

    Parameters
    ----------
    law : Sojourn
        An instance with typical parameters, inside their bounds.

    Returns
    -------
    list of str
        What holds. If anything does not, an `InputError` lists each fault and its remedy.

    Examples
    --------
    >>> from hsmm.sojourns import Weibull
    >>> check_law(Weibull(2, 10))[0]
    'ρ is a probability, and depends on the age and the parameters alone'
    """
    if not isinstance(law, Sojourn):
        raise InputError(f"check_law takes a law with its parameters, as MyLaw(0.5); got {law!r}")
    generator = _checks.generator(rng)
    checks: dict[str, Callable[[], None]] = {
        "ρ is a probability, and depends on the age and the parameters alone": lambda: _pure(law),
        "every sojourn ends": lambda: _ends(law),
        "each parameter has an effect of its own": lambda: _identifiable(law),
        "a fit to its own sample scores as well as the truth": lambda: _fits(law, generator),
        "it can be copied to other processes": lambda: _pickles(law),
        "it can be saved and loaded": lambda: _saves(law),
    }
    faults = []
    for claim, check in checks.items():
        try:
            check()
        except InputError as fault:
            faults.append(f"\n- not true that {claim}: {fault}")
            if claim == next(iter(checks)):  # the others would only repeat it
                break
    if faults:
        raise InputError(f"{law!r} fails {len(faults)} of {len(checks)} checks:{''.join(faults)}")
    return list(checks)


def _pure(law: Sojourn) -> None:
    ages = np.arange(1, min(law._longest or 10**5, 10**5) + 1)
    stay = law.rho(ages)
    for part in (slice(None, None, -1), slice(1, None, 3), slice(2, 3)):
        if not np.allclose(law.rho(ages[part]), stay[part], rtol=1e-9, atol=1e-15):
            raise InputError("it changes with the other ages asked for; compute each from k alone")


def _ends(law: Sojourn) -> None:
    if law._tail_index < 1e-3:
        raise InputError("ρ nears 1 so fast that some never do; keep 1 - ρ above a multiple of 1/k")


def _identifiable(law: Sojourn) -> None:
    _ends(law)
    variances = np.diag(law.cramer_rao())
    if lost := [name for name, v in zip(law._continuous(), variances, strict=True) if v == np.inf]:
        raise InputError(f"no data could determine {', '.join(lost)}; remove or merge parameters")


def _fits(law: Sojourn, rng: np.random.Generator) -> None:
    longest = law._shift + _LONGEST
    cdf = law.cdf(np.arange(1, longest))
    durations = np.searchsorted(cdf, rng.random(_SAMPLE)) + 1
    counts = AgeCounts.from_durations(durations, durations == longest)
    family = law._own_family()
    fitted = family.fit(counts)
    if not family.penalised and (lack := counts.loglik(law) - counts.loglik(fitted)) > 1e-3:
        raise InputError(
            f"it found {fitted!r}, {lack:.3g} lower; narrow the bounds, or give a guess"
        )


def _pickles(law: Sojourn) -> None:
    try:
        pickle.dumps(law)
    except (pickle.PicklingError, AttributeError) as error:
        raise InputError(f"define the class at the top level of a module ({error})") from None


def _saves(law: Sojourn) -> None:
    name_of(law)
    if law._from_state(law._to_state()) != law:
        raise InputError("it comes back changed; keep all of its settings in bounds")
