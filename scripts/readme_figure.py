"""Draw the README's picture from its own example: python scripts/readme_figure.py"""

import re
import tempfile
import tomllib
from functools import partial
from pathlib import Path

import radioeff
from radioeff import plots
from radioeff.plots.style import figure_of

ROOT = Path(__file__).parent.parent


def main() -> None:
    keys = tomllib.loads(re.search(r"(?s)```toml\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"))[1])
    keys["array"]["layout"] = str(ROOT / keys["array"]["layout"])
    keys["grid"] |= {"core_step_m": 40, "zenith_step_deg": 1.5, "azimuth_step_deg": 5}  # finer, for smooth maps
    keys["aperture"] = {"levels": [0.9]}
    with tempfile.TemporaryDirectory() as folder:
        reduced = radioeff.run(keys, Path(folder) / "s.zarr").sel(xmax=700)
        cube = radioeff.open(Path(folder) / "s.zarr").sel(lg_energy=17.5, xmax=700, zenith=45, azimuth=270)
        panels = [
            partial(plots.core_map, cube),
            partial(plots.sky_map, reduced.sel(lg_energy=17.5)),
            partial(plots.aperture, reduced),
        ]
        figure = figure_of(panels, 3)
        figure.set_size_inches(15, 4.4)
        figure.savefig(ROOT / "docs/figures/overview.png", dpi=80)


if __name__ == "__main__":
    main()
