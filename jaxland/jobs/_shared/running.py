"""The two options that every job has: where it runs, and in what precision."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Literal, TypeVar, cast

import jax

from jaxland.errors import InputError
from jaxland.runs import cluster, snapshots
from jaxland.runs.progress import Progress
from jaxland.runs.run import Run

Job = TypeVar("Job", bound=Callable[..., Any])
Precision = Literal[32, 64]


def job(*, needs_64: str | None = None) -> Callable[[Job], Job]:
    """Run a job under its keywords `distributed` and `precision`.

    The job declares both for type checkers and editors, but its body is never given them.
    `needs_64` is the reason, if there is one, why the job refuses float32.
    """

    def attach(function: Job) -> Job:
        @wraps(function)
        def run(
            *args: Any, distributed: str | None = None, precision: Precision = 64, **own: Any
        ) -> Any:
            if precision not in (32, 64):
                raise InputError(f"--precision must be 32 or 64, not {precision!r}.")
            if precision == 32 and needs_64:
                raise refusal_of_32(needs_64)
            if distributed is not None:
                cluster.join(distributed)
            if "progress" in own and not cluster.is_first():
                own["progress"] = Progress()
            # Left to itself, a recent GPU multiplies float32 with ten bits of it.
            products = jax.default_matmul_precision("highest" if precision == 32 else None)
            with jax.enable_x64(precision == 64), products, cluster.noticing_losses():
                result = function(*args, **own)
                if isinstance(result, Run):
                    result.options["precision"] = int(precision)
                    _check_alike(result)
            return result

        return cast(Job, run)

    return attach


def in_float32() -> bool:
    """Whether the running job was given `precision=32`."""
    return jax.dtypes.canonicalize_dtype(float).itemsize == 4


def refusal_of_32(reason: str) -> InputError:
    return InputError(f"--precision 32 is not sound here: {reason}. Leave it out.")


def _check_alike(run: Run) -> None:
    """Batches pieced together from different data would look like any other result."""
    if not cluster.is_shared():
        return
    hashes = [each.get("sha256") for each in run.inputs.values()]
    # A join is named by a path, which may differ between machines.
    options = {name: value for name, value in run.options.items() if name != "joins"}
    digest = snapshots.fingerprint([run.job, options, run.seed, hashes, run.versions])
    if not cluster.all_agree(digest.encode()):
        raise InputError(
            "The processes were given different inputs, options or software, so their results "
            "cannot be combined. Start the same command on the same files in each."
        )
