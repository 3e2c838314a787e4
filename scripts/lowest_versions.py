"""Check that radioeff works with the lowest version of each dependency that pyproject.toml allows.

The script installs those versions into a temporary environment, and runs the main commands there. The packages that
they depend on in turn are left to pip. Use the oldest supported Python: old packages have no wheels for new ones.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# Geographic coordinates, the field from IGRF and the emission model use libraries that the preset does not.
FILES = {
    "antennas.csv": "latitude,longitude\n52.900,6.900\n52.902,6.900\n52.900,6.903\n52.902,6.903\n",
    "array.toml": """
site = { latitude_deg = 52.9, longitude_deg = 6.9, altitude_m = 10, year = 2025 }
array.layout = "antennas.csv"
footprint = { model = "emission", band_mhz = [30, 80] }
antenna = { arms = ["east", "north"], height_m = 1.5, receiver_k = 500, snr = 6 }
trigger.min_antennas = 3
fiducial.margin_m = 0
grid = { lg_energy = [17, 18], xmax_g_cm2 = [700], zenith_max_deg = 30, azimuth_step_deg = 30, core_step_m = 50 }
""",
}
COMMANDS = [
    "check array.toml --no-timing",
    "run tunka-rex -o tunka.zarr",
    "report tunka.zarr",
    "rate tunka-rex --precision 0.1 --workers 1",
    "run tunka-rex -o queued.zarr --cluster slurm --dry-run",
]


def lowest(requirement: str) -> str:
    """Turn a requirement such as "numba>=0.61,<0.69" into "numba==0.61"."""
    match = re.fullmatch(r"([\w.\[\]-]+)>=([\d.]+)(,<[\d.]+)?", requirement)
    if match is None:
        raise SystemExit(f'Give "{requirement}" a minimum version in pyproject.toml, in the form "name>=1.2".')
    return f"{match[1]}=={match[2]}"


def main() -> None:
    pyproject = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    requirements = pyproject["build-system"]["requires"] + pyproject["project"]["dependencies"]
    versions = [lowest(requirement) for requirement in requirements if "darwin" not in requirement]
    # The commands must find the installed package, not the checkout.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        programs, source = folder / "venv/bin", folder / "source"
        environment["NUMBA_CACHE_DIR"] = str(folder / "kernels")

        def run(*command: str | Path) -> None:
            print("$", *command, flush=True)
            if subprocess.run(command, cwd=folder, env=environment).returncode != 0:
                raise SystemExit("The command above failed with the lowest versions that pyproject.toml allows.")

        # Building from a copy keeps setuptools' files out of the checkout.
        shutil.copytree(ROOT / "radioeff", source / "radioeff")
        for name in ("pyproject.toml", "README.md"):
            shutil.copy(ROOT / name, source)

        run(sys.executable, "-m", "venv", programs.parent)
        install = (programs / "pip", "install", "--quiet", "--no-compile")
        run(*install, *versions, "wheel")  # setuptools before 70.1 needs wheel to build
        run(*install, "--no-build-isolation", "--no-deps", source)
        for name, text in FILES.items():
            (folder / name).write_text(text, encoding="utf-8")
        for command in COMMANDS:
            run(programs / "radioeff", *command.split())


if __name__ == "__main__":
    main()
