"""The entry point: commands, exit codes and how messages look."""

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
from radioeff.errors import InputError, RadioeffWarning, RunError
from radioeff.progress import notice

_OBJECTS_BETWEEN_COLLECTIONS = 100_000  # at the default of 700, a tenth of the imports' time is spent collecting
_PLAIN: dict[str, Any] = {
    "no_args_is_help": True,
    "rich_markup_mode": None,
    "context_settings": {"help_option_names": ["-h", "--help"]},
}
app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, **_PLAIN)
calibrate = typer.Typer(help="Fit the model's constants to your own simulations.", **_PLAIN)

for _command in (cube.init, cube.check, cube.run, cube.submit, cube.status, cube.aperture, cube.shower, cube.report):
    app.command()(_command)
for _step in (calibration.read, calibration.footprint, calibration.detection):
    calibrate.command()(_step)
app.add_typer(calibrate, name="calibrate")
for _other in (calibration.validate, flux.exposure, flux.select, flux.flux, design.rate, design.scan, design.optimise):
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
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our own threads and processes fill the CPUs
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    code = execute(sys.argv[1:])
    gc.freeze()  # Python would otherwise go through all objects several times on its way out
    sys.exit(code)


def execute(arguments: list[str]) -> int:
    """0 on success, 2 for bad input, 1 otherwise."""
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
        except BrokenPipeError:  # a reader such as head has had enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        except Exception as error:
            if debug:
                traceback.print_exc()
            notice(_explanation(error))
            return 2 if isinstance(error, InputError) else 1
    return 0


def _dispatch(arguments: list[str]) -> None:
    try:
        app(arguments, prog_name="radioeff")
    except SystemExit as stop:
        if stop.code == 130:  # how typer reports Ctrl-C
            raise RunError(
                "Interrupted. Our jobs are cancelled, and finished chunks are kept: repeat the command to resume."
            ) from None
        raise
    finally:
        sys.stdout.flush()


def _explanation(error: Exception) -> str:
    if isinstance(error, InputError | RunError):
        return f"Error: {error}"
    if isinstance(error, OSError):
        from radioeff.hpc.workers import os_error_message

        return f"Error: {os_error_message(error)}"
    return f"Error: unexpected {type(error).__name__}: {error}. --debug shows where it happened."


class _ShowEachOnce:
    def __init__(self) -> None:
        self._shown: set[str] = set()

    def __call__(self, message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in self._shown:
            self._shown.add(str(message))
            notice(f"Warning: {message}")
