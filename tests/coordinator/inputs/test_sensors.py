import pytest
from numpy import inf, nan
from numpy.testing import assert_array_equal

from vedette.errors import InputError
from vedette.inputs.recording import read_recording
from vedette.inputs.sensor_file import describe_sensors, read_sensor_table
from vedette.sensors import SensorTable


def test_columns_that_are_not_given_get_defaults():
    table = SensorTable.of(["a", "b"], hubs=["h1", "h2"])
    assert (len(table), table.hubs, table.units) == (2, ("h1", "h2"), ("", ""))
    assert_array_equal(table.coordinates, [[nan, nan], [nan, nan]])
    assert_array_equal([table.low, table.high], [[-inf, -inf], [inf, inf]])


def test_site_table_gives_every_column(write):
    text = "Sensor, Hub ,unit,x,y,min,max,height,room\n007,h-1,°C,1,2,-5,,3.5,hall\n8,,,,,,9,,lab\n"
    table = read_sensor_table(write(text))
    assert (table.ids, table.hubs, table.units) == (("007", "8"), ("h-1", ""), ("°C", ""))
    assert not table.geographic
    assert_array_equal(table.coordinates, [[1, 2], [nan, nan]])
    assert_array_equal([table.low, table.high], [[-5, -inf], [inf, 9]])
    assert list(table.covariates) == ["height"]
    assert_array_equal(table.covariates["height"], [3.5, nan])


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        ("station,quantity\np,temp\np,rh\n", ("p/temp", "p/rh")),
        ("station,quantity\np,temp\nq,temp\n", ("p", "q")),
        ("sensor\nroom 1\nroom 2\n", ("room 1", "room 2")),
    ],
)
def test_ids_hold_the_quantity_only_when_there_are_several(write, text, ids):
    assert read_sensor_table(write(text)).ids == ids


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,x\na,1\n", 'no "sensor" or "station" column'),
        ("sensor,x\na,1\na,2\n", 'line 3, column "sensor": "a" is also on line 2'),
        ("sensor,x\na,1\n,2\n", "line 3.*is not an id"),
        ("sensor,hub\na,hub 1\n", 'line 2, column "hub": "hub 1" is not a hub name'),
        ("sensor,min,max\na,2,1\n", "line 2: min is above max"),
        ("sensor,x,y\na,1,1\nb,2,\n", "line 3: one coordinate is missing"),
        ("sensor,lat,lon\na,510,3\n", 'column "lat": beyond ±90'),
        ("sensor,lat\na,51\n", "one coordinate has no column"),
        ("sensor,h\na,1\nb,2\nc,3m\n", 'line 4, column "h": "3m" is not a number'),
    ],
)
def test_bad_site_table_is_refused_with_its_place(write, text, message):
    with pytest.raises(InputError, match=message):
        read_sensor_table(write(text))


@pytest.fixture
def recording(write):
    return read_recording(write("p/temp,p/rh,q/temp\n1,2,3\n", "readings.csv"))


@pytest.mark.parametrize(
    ("text", "x"),
    [
        ("sensor,x\nq/temp,3\np/rh,2\n", [nan, 2, 3]),
        ("station,x\nq,3\nother,9\np,1\n", [1, 1, 3]),
        ("station,quantity,x\np,RH,2\np,temp,1\nq,rh,9\n", [1, 2, nan]),
        ("town,code,x\nGent,q,3\n", [nan, nan, 3]),
    ],
)
def test_table_is_joined_in_the_recordings_order(write, recording, text, x):
    table = describe_sensors(recording, write(text))
    assert (table.ids, table.stations) == (recording.sensors, ("p", "p", "q"))
    assert_array_equal(table.coordinates[:, 0], x)


def test_row_for_another_quantity_does_not_describe_a_sensor(write):
    recording = read_recording(write("p/temp,q/temp\n1,2\n", "readings.csv"))
    table = describe_sensors(recording, write("station,quantity,unit\np,temp,K\nq,rh,%\n"))
    assert table.units == ("K", "")


def test_table_that_matches_no_sensor_is_refused(write, recording):
    with pytest.raises(InputError, match="no row matches"):
        describe_sensors(recording, write("sensor,x\nother,1\n"))


def test_vlinder_metadata_joins_by_its_own_column(write, data):
    recording = read_recording(write("vlinder02,vlinder01\n1,2\n"))
    table = describe_sensors(recording, data / "vlinder" / "demo_metadatafile.csv")
    assert table.geographic
    assert_array_equal(table.coordinates, [[51.022379, 3.709695], [50.980438, 3.815763]])


def test_degrees_may_have_an_exponent(write):
    table = read_sensor_table(write("sensor,lat,lon\na,5.123E+01,-2.5E+00\nb,5.0E+01,3.0E-01\n"))
    assert table.coordinates.tolist() == [[51.23, -2.5], [50, 0.3]]


def test_first_sensor_with_words_for_numbers_is_not_dropped_as_a_row_of_units(write):
    path = write("sensor,hub,x,y\na,h,tbd,tbd\nb,h,1,2\nc,h,2,3\n")
    with pytest.raises(InputError, match='the line of "a" has words'):
        read_sensor_table(path)
    recording = read_recording(write("a,b,c\n1.5,2.5,3.5\n2.5,3.5,1.5\n", "readings.csv"))
    with pytest.raises(InputError, match='the line of "a" has words'):
        describe_sensors(recording, path)


@pytest.mark.parametrize("row", [",km,km", "-,km,km", "Unit,km,km", "[text],km,km", ",-,-"])
def test_row_of_units_is_passed_over(write, row):
    table = read_sensor_table(write(f"sensor,x,y\n{row}\nb,1,2\nc,2,3\n"))
    assert (table.ids, table.coordinates.tolist()) == (("b", "c"), [[1, 2], [2, 3]])
