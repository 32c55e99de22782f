"""The `jaxland` command: arguments, progress and exit codes.

A command is a dataclass of its options with an `execute` method. Only that method imports the
jobs, so asking for help loads neither JAX nor pandas.
"""

import os
from collections.abc import Sequence

from cyclopts import App, CycloptsError, Parameter

from jaxland import InputError, __version__
from jaxland.cli import process, terminal
from jaxland.cli.calibrate import Calibrate
from jaxland.cli.check import Check
from jaxland.cli.command import Command, Status
from jaxland.cli.demo import Demo
from jaxland.cli.explain import Explain
from jaxland.cli.hedonic import Hedonic
from jaxland.cli.metro import Cities, Metro
from jaxland.cli.optimal_tax import OptimalTax
from jaxland.cli.predict import Predict
from jaxland.cli.ratios import Ratios
from jaxland.cli.shift import Shift
from jaxland.cli.simulate import County, Market
from jaxland.cli.sorting import Region, Sorting
from jaxland.cli.study import Study
from jaxland.cli.study_files import with_study
from jaxland.cli.tax import Tax
from jaxland.cli.value import Value

__all__ = ["main"]

_VALUING = Value, Explain, Hedonic, Metro, Predict, Ratios
_TAXING = Shift, Study, Tax, OptimalTax, Calibrate, Sorting


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, by default the process's own, and return its exit status."""
    status = Status.CRASHED
    try:
        status = _explaining_failures(arguments)
    finally:
        if status not in (Status.DONE, Status.NOT_CONVERGED):
            process.leave_promptly(status)
    return status


def _explaining_failures(arguments: Sequence[str] | None) -> Status:
    try:
        return _execute(arguments)
    except CycloptsError as error:
        terminal.warn(f"Error: {error}\nAdd --help to see the options.")
        return Status.BAD_INPUT
    except InputError as error:
        terminal.warn(f"Error: {error}")
        return Status.BAD_INPUT
    except ConnectionAbortedError as error:
        terminal.warn(f"Error: {error}")
        os._exit(Status.LOST_PROCESS)  # An orderly exit would wait for the lost process.
    except KeyboardInterrupt:
        terminal.warn("Interrupted.")
        return Status.INTERRUPTED


def _execute(arguments: Sequence[str] | None) -> Status:
    app = _app()
    chosen, bound, _ = app.parse_args(arguments, print_error=False, exit_on_error=False)
    command = chosen(*bound.args, **bound.kwargs)
    if not isinstance(command, Command):  # it was a request for help or the version
        return Status.DONE
    process.use_compilation_cache()
    process.collect_garbage_rarely()
    if command.has_one_blas_thread:  # Reading a study file loads BLAS, so this comes first.
        process.use_one_blas_thread()
    command = with_study(command, names=[n for n in app if not n.startswith("-")]).completed()
    if command.host_devices() > 1:
        process.use_one_blas_thread()
    process.use_host_devices(command.host_devices())
    process.use_quicker_compiler()
    if command.compiles_quickly:
        process.prefer_quick_compilation()
    distributed = getattr(command, "distributed", None)
    from jaxland.tables.older_pandas import as_pandas_3  # It loads NumPy, so not before now.

    with as_pandas_3():
        return command.execute() if distributed is None else _execute_together(command, distributed)


def _execute_together(command: Command, distributed: str) -> Status:
    from jaxland.runs import cluster

    cluster.join(distributed)  # First, since it is too late once an import has started a backend.
    status = command.execute()
    with cluster.noticing_losses():  # The other processes wait here while the first one writes.
        return Status(cluster.from_first(bytes([status]))[0])


def _app() -> App:
    app = App(
        name="jaxland",
        help="What is this land worth, and what happens if we tax or protect it?",
        version=__version__,
        default_parameter=Parameter(negative=(), show_default=False),
    )
    for command in (Demo, Check, *_VALUING, *_TAXING):
        app.command(command, name=command.name)
    simulate = App(name="simulate", help="Write simulated input files with a known truth.")
    for example in (County, Market, Cities, Region):
        simulate.command(example, name=example.kind)
    app.command(simulate)
    return app
