"""GRANDProto300's layout beside its published efficiencies and rate (arXiv:2507.06629).

Usage: python scripts/gp300.py gp300.list

Only the layout is the experiment's. Nothing is tuned. These assumptions were fixed before the first run:
- the grand-like preset: 50 to 200 MHz, three short dipoles 3 m above average ground, the sky's noise plus 300 K
- a hit at snr 5 in any channel, and five hits for a trigger
- zenith angles of 65° to 87°, Xmax of 650, 750 and 850 g/cm² alike, and H3a from lg E 17 to 19
- efficiency is the triggered share of showers with the core in the antennas' hull, per cos θ dΩ
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import radioeff

PUBLISHED = {17.5: 0.5, 17.9: 0.8, 18.3: 0.9}
PUBLISHED_PER_DAY = 130
THRESHOLDS = (4, 5, 6, 8, 10, 15)


def workflow(layout: Path) -> dict:
    grid = {"lg_energy": [17.0, *PUBLISHED, 19.0], "zenith_min_deg": 65}
    return {"preset": "grand-like", "array": {"layout": layout}, "grid": grid}


def main(layout: Path) -> None:
    warnings.simplefilter("ignore", radioeff.RadioeffWarning)
    hull_km2 = radioeff.load_workflow(workflow(layout)).fiducial.area_km2
    full_km2_sr = hull_km2 * np.pi * np.ptp(np.sin(np.radians([65, 87])) ** 2)
    scan = radioeff.scan(workflow(layout), {"antenna.snr": THRESHOLDS})
    efficiency = (scan.aperture_trigger * scan.fiducial_share / full_km2_sr).sel(lg_energy=list(PUBLISHED))
    print(f"Hull: {hull_km2:.0f} km². Efficiency at lg E {', '.join(map(str, PUBLISHED))}, and events per day:")
    print("published", *(f"{share:5.0%}" for share in PUBLISHED.values()), f"{PUBLISHED_PER_DAY:5d}")
    for snr, shares, events in zip(THRESHOLDS, efficiency.values, scan.total_events_per_day.values, strict=True):
        print(f"snr {snr:<5}", *(f"{share:5.0%}" for share in shares), f"{events:5.0f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
