"""The `jaxland` command: arguments, progress and exit codes.

A command is a dataclass of its options with an `execute` method. Only that method imports the
jobs, so asking for help loads neither JAX nor pandas.
"""

from collections.abc import Sequence

from cyclopts import App, CycloptsError, Parameter

from jaxland import InputError, __version__
from jaxland.cli import terminal
from jaxland.cli.cache import use_compilation_cache
from jaxland.cli.calibrate import Calibrate
from jaxland.cli.chain import Study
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
from jaxland.cli.study import with_study
from jaxland.cli.tax import Tax
from jaxland.cli.value import Value

__all__ = ["main"]

_VALUING = Value, Explain, Hedonic, Metro, Predict, Ratios
_TAXING = Shift, Study, Tax, OptimalTax, Calibrate, Sorting


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, by default the process's own, and return its exit status."""
    try:
        return _execute(arguments)
    except CycloptsError as error:
        terminal.warn(f"Error: {error}\nAdd --help to see the options.")
        return Status.BAD_INPUT
    except InputError as error:
        terminal.warn(f"Error: {error}")
        return Status.BAD_INPUT
    except KeyboardInterrupt:
        terminal.warn("Interrupted.")
        return Status.INTERRUPTED


def _execute(arguments: Sequence[str] | None) -> Status:
    app = _app()
    chosen, bound, _ = app.parse_args(arguments, print_error=False, exit_on_error=False)
    command = chosen(*bound.args, **bound.kwargs)
    if not isinstance(command, Command):  # it was a request for help or the version
        return Status.DONE
    use_compilation_cache()
    return with_study(command, names=[n for n in app if not n.startswith("-")]).execute()


def _app() -> App:
    app = App(
        name="jaxland",
        help="What is this land worth, and what happens if we tax or protect it?",
        version=__version__,
        default_parameter=Parameter(negative=(), show_default=False),
    )
    for command in (Demo, *_VALUING, *_TAXING):
        app.command(command, name=command.name)
    simulate = App(name="simulate", help="Write simulated input files with a known truth.")
    for example in (County, Market, Cities, Region):
        simulate.command(example, name=example.kind)
    app.command(simulate)
    return app
