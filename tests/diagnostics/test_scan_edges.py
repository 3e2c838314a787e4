"""The warning that a scan's best point lies at an edge."""

import pytest
import xarray as xr

from radioeff.diagnostics.scans import best_point_warnings


@pytest.mark.parametrize(
    ("key", "events", "edge"),
    [
        ("array.spacing_m", [1, 2, 3], "above array.spacing_m = 7"),
        ("array.spacing_m", [3, 2, 1], "below array.spacing_m = 5"),
        ("array.spacing_m", [1, 3, 2], None),
        ("antenna.snr", [3, 2, 1], None),  # no wider range would have a maximum
    ],
)
def test_only_an_edge_that_may_hide_a_maximum_is_named(key, events, edge):
    varied, best = {key: [5, 6, 7]}, [count == 3 for count in events]
    values = {"total_events_per_day": events, "accidental_rate_hz": [0.0] * 3, "best": best}
    scan = xr.Dataset({name: (key, own) for name, own in values.items()}, varied)
    found = best_point_warnings(scan, varied, "total_events_per_day")
    assert [edge in message for message in found] == ([True] if edge else [])
