"""Register the commands of `radioeff`, run one of them, and turn its errors into messages and exit codes."""

import gc
import io
import logging
import os
import sys
import traceback
import warnings
from typing import Annotated, Any

import typer

import radioeff
from radioeff.cli import calibration, cube, design, flux
from radioeff.errors import InputError, RadioeffWarning, RunError, os_error_message
from radioeff.progress import notice

_TYPER_CODE_FOR_CTRL_C = 130
_COMMANDS_THAT_RESUME = ("run", "scan")
_HOW_TO_RESUME = "Our jobs are cancelled, and finished chunks are kept: repeat the command to resume."
# At Python's default of 700, the garbage collector takes a tenth of the time of the imports.
_OBJECTS_BETWEEN_COLLECTIONS = 500_000
_REUSED_BYTES = 31 * 2**20  # just below the most that the GNU C library accepts
_PLAIN_HELP: dict[str, Any] = {
    "no_args_is_help": True,
    "rich_markup_mode": None,
    "context_settings": {"help_option_names": ["-h", "--help"]},
}
app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, **_PLAIN_HELP)
calibrate = typer.Typer(help="Fit the model's constants to your own simulations.", **_PLAIN_HELP)

for _command in (cube.init, cube.check, cube.run, cube.submit, cube.status, cube.aperture, cube.shower, cube.report):
    app.command()(_command)
for _step in (calibration.read, calibration.footprint, calibration.detection):
    calibrate.command()(_step)
app.add_typer(calibrate, name="calibrate")
for _other in (
    calibration.validate,
    flux.exposure,
    flux.select,
    flux.flux,
    design.rate,
    design.scan,
    design.optimise,
):
    app.command()(_other)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"radioeff {radioeff.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
    debug: Annotated[bool, typer.Option("--debug", help="Show tracebacks and timings. May stand anywhere.")] = False,
) -> None:
    """Detection efficiency, aperture and flux for cosmic-ray radio arrays.

    For your own antennas: radioeff init --layout FILE. To try it: radioeff run tunka-rex -o tunka.zarr
    """


def main() -> None:
    """Run the command that this process was started with, and exit with its code."""
    # Our own threads and processes fill the CPUs. NumPy's matrices use OpenBLAS, or Accelerate on a Mac.
    for variable in ("OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Once the GNU C library has freed a large block, it keeps smaller ones for reuse (mallopt(3), M_MMAP_THRESHOLD).
    # That spares each task the cost of new pages. This block is never touched, and so costs nothing.
    bytes(_REUSED_BYTES)
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    code = execute(sys.argv[1:])
    gc.freeze()  # Python would otherwise go through all objects several times on its way out
    sys.exit(code)


def execute(arguments: list[str]) -> int:
    """Run a command and return its exit code: 0 on success, 2 for bad input, and 1 for any other failure."""
    debug = "--debug" in arguments
    if debug:
        logging.basicConfig(format="%(name)s: %(message)s")
        logging.getLogger("radioeff").setLevel(logging.DEBUG)
    # With a read-only home, matplotlib explains at length that it uses a temporary folder.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("always", RadioeffWarning)
        warnings.showwarning = _ShowEachOnce()
        try:
            _dispatch([argument for argument in arguments if argument != "--debug"])
        except SystemExit as stop:
            return int(stop.code or 0)
        except BrokenPipeError:  # a reader such as head has closed the pipe
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        except Exception as error:
            if debug:
                traceback.print_exc()
            notice(_explanation(error))
            return 2 if isinstance(error, InputError) else 1
    return 0


def _dispatch(arguments: list[str]) -> None:
    """Let typer run the command, and turn Ctrl-C into a RunError that says how to resume, if the command can."""
    try:
        app(arguments, prog_name="radioeff")
    except SystemExit as stop:
        if stop.code == _TYPER_CODE_FOR_CTRL_C:
            resumes = arguments[0] in _COMMANDS_THAT_RESUME
            raise RunError(f"Interrupted. {_HOW_TO_RESUME}" if resumes else "Interrupted.") from None
        raise
    finally:
        sys.stdout.flush()


def _explanation(error: Exception) -> str:
    """Return the message that the user sees for an error."""
    if isinstance(error, InputError | RunError):
        return f"Error: {error}"
    if isinstance(error, OSError):
        return f"Error: {os_error_message(error)}"
    return f"Error: unexpected {type(error).__name__}: {error}. --debug shows where it happened."


class _ShowEachOnce:
    """A replacement for warnings.showwarning that prints each distinct warning once, without its source line."""

    def __init__(self) -> None:
        self._shown: set[str] = set()

    def __call__(self, message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in self._shown:
            self._shown.add(str(message))
            notice(f"Warning: {message}")
