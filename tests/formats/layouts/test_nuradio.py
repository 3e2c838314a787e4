import json

import pytest
from helpers import small
from numpy.testing import assert_allclose

import radioeff
from radioeff import InputError


def station(number, east=0.0, **keys):
    return {"station_id": number, "pos_easting": east, "pos_northing": 0.0} | keys


def channel(of, number, x=0.0, **keys):
    return {
        "station_id": of,
        "channel_id": number,
        "ant_position_x": x,
        "ant_position_y": 0,
        "ant_position_z": 1,
    } | keys


def during(start, stop):
    return {
        "commission_time": f"{{TinyDate}}:{start}-01-01T00:00:00",
        "decommission_time": f"{{TinyDate}}:{stop}-01-01T00:00:00",
    }


@pytest.fixture
def read(tmp_path):
    def read(stations, channels, **keys):
        (tmp_path / "d.json").write_text(json.dumps({"stations": dict(enumerate(stations)), "channels": channels}))
        array = {"layout": tmp_path / "d.json", **keys}
        return radioeff.load_workflow(small(array=array, trigger={"min_antennas": 1})).layout

    return read


def test_the_south_pole_grid_is_in_feet_but_heights_and_channels_are_not(read):
    stations = [station(1, 1000, pos_zone="SP-grid", pos_altitude=10), station(2, 2000)]  # the template gives the zone
    assert_allclose(read(stations, [channel(1, 0, 5)]).position_m, [[309.8, 0, 11], [614.6, 0, 11]])


def test_a_group_is_one_antenna_within_its_station(read):
    channels = [channel(s, c, 20 * (c // 2), channel_group_id=c // 2) for s in (1, 2) for c in range(4)]
    layout = read(
        [station(1), station(2, 100)],
        [*channels, channel(1, 8, 7, channel_group_id=-1), channel(1, 9, 8, channel_group_id=-1)],
    )
    assert layout.names == ["1/0", "1/2", "1/8", "1/9", "2/0", "2/2"] and not layout.warnings


def test_a_channels_time_wins_over_its_stations(read):
    stations = [station(1, **during(2010, 2030))]
    channels = [channel(1, 0, 1, **during(2012, 2015)), channel(1, 0, 2, **during(2015, 2020)), channel(1, 1, 3)]
    with pytest.raises(InputError, match=r"array\.date"):
        read(stations, channels)
    assert read(stations, channels, date="2016-06-01").position_m[:, 0].tolist() == [2, 3]
    assert read(stations, channels, date="2011-06-01").names == ["1/1"]
    assert read(stations, channels, filter={"commission_time": "*2012*"}).position_m[:, 0].tolist() == [1]
    assert "never all in service" in read(stations, [channels[0], channels[1] | {"channel_id": 5}]).warnings[0]


def test_a_station_that_moved(read):
    stations = [station(1, 0, **during(2010, 2015)), station(1, 50, **during(2015, 2030))]
    assert read(stations, [channel(1, 0, **during(2010, 2030))], date="2020-01-01").position_m[:, 0].tolist() == [50]


@pytest.mark.parametrize(
    ("stations", "channels"),
    [
        ([station(3, None)], [channel(3, 0)]),
        ([station(3)], [channel(3, 0, "?")]),
        ([station(3)], []),
        ([station(3, reference_station=9)], []),
        ([], [channel(3, 0)]),
        ([station(3, pos_site="mooresbay")], [channel(3, 0)]),
    ],
)
def test_rows_that_a_filter_drops_are_not_checked(read, stations, channels):
    stations = [station(1, pos_site="southpole"), station(2, 100), *stations]
    channels = [channel(1, 0), channel(2, 0), *channels]
    with pytest.raises(InputError, match=r"array\.filter"):
        read(stations, channels)
    assert read(stations, channels, filter={"station_id": [1, 2]}).names == ["1/0", "2/0"]
