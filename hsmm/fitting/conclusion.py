"""From a finished climb to a `Fit`, with its notes and warnings."""

import warnings
from collections.abc import Iterable
from typing import Any, cast

import numpy as np

from hsmm.errors import BoundaryWarning, ConvergenceWarning, HSMMWarning
from hsmm.fitting.em import Climb
from hsmm.fitting.evidence import Observations
from hsmm.fitting.model_fit import ModelFit
from hsmm.fitting.restarts import Problem
from hsmm.sojourns.counts import tail_remarks


def conclude(
    problem: Problem, climb: Climb, model: Any, n_obs: int, doubts: Iterable[HSMMWarning] = ()
) -> ModelFit[Any]:
    """The fit of `model`, which is the climb's best model or its chain. Doubts are also raised."""
    space, best = problem.space, climb.best
    chain, n_params = best.model.chain, space.n_params(best.model)
    doubts, remarks = list(doubts), []
    if not climb.converged and not any(isinstance(d, ConvergenceWarning) for d in doubts):
        doubts.append(
            ConvergenceWarning(
                f"EM stopped at max_iter = {problem.max_iter} before it had settled; raise "
                "max_iter, or go on with init=fit.model"
            )
        )
    if n_params >= n_obs:
        doubts.append(
            BoundaryWarning(
                f"{n_params} parameters were fitted to {n_obs} observations; use fewer states "
                "or a simpler family"
            )
        )
    collapsed = space.emission.collapsed(best.model.emission)
    for i, (family, law) in enumerate(zip(space.sojourns, chain.sojourns, strict=True)):
        counts, state = best.counts.sojourns[i], f"state {chain.states[i]!r}"
        if i in collapsed:
            doubts.append(BoundaryWarning(f"{state}: {collapsed[i]}"))
        if counts.total < 0.5:
            doubts.append(BoundaryWarning(f"{state} is all but never visited; try fewer states"))
        elif family.n_params(law) and counts.exits.sum() < 0.5:
            unseen = "is not seen from start to end" if counts.starts else "is not seen to end"
            doubts.append(BoundaryWarning(f"{state} {unseen}, so its sojourn law is undetermined"))
        else:
            doubts += [BoundaryWarning(f"{state}: {text}") for text in family.doubts(law, counts)]
            own = family.remarks(law, counts)
            own += tail_remarks(law, counts) if family.n_params(law) else []
            remarks += [f"{state}: {text}" for text in own]
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=3)
    return ModelFit(
        model=model,
        loglik=best.loglik,
        n_params=n_params,
        n_obs=n_obs,
        converged=climb.converged,
        history=np.array(climb.history),
        notes=(*map(str, doubts), *remarks),
        _hidden=best.model,
        _space=space,
        _observations=cast(Observations, problem.observations),  # remote ones refuse to be read
        _sojourns_seen=np.array([counts.total for counts in best.counts.sojourns]),
    )
