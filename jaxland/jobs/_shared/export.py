"""A run's Markov chains, for other tools."""

from typing import Any

from jaxland.errors import InputError
from jaxland.runs.run import Run


def to_arviz(run: Run) -> Any:
    """The hyperparameters' chains as an ArviZ `InferenceData`. Needs the `arviz` extra."""
    import arviz

    prefix = "draws."
    chains = {key.removeprefix(prefix): run.fit[key] for key in run.fit if key.startswith(prefix)}
    if not chains:
        raise InputError(f"This {run.job} run holds no Markov chains.")
    return arviz.from_dict(posterior=chains)
