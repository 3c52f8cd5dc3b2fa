import numpy as np
import pandas as pd
import xarray


def test_vlinder_replays_exactly_over_the_network_and_directly(launch, data, tmp_path):
    readings = data / "vlinder/demo_datafile.csv"
    flags = ["--sensors", data / "vlinder/demo_metadatafile.csv", "--quantity", "Temperatuur"]
    flags += ["--learn", 2016, "--budget", 7, "--hubs", 3, "--false-alarm-every", 100]
    network = launch("vedette", "replay", readings, *flags, "--out", "network")
    direct = launch("vedette", "replay", readings, *flags, "--out", "direct", "--direct")
    assert network.finish().family() == direct.finish().family() == []

    table = pd.read_csv(readings, sep=";")
    table["time"] = pd.to_datetime(table["Datum"] + " " + table["Tijd (UTC)"])
    truth = table.pivot(index="time", columns="Vlinder", values="Temperatuur")
    store = xarray.open_zarr(tmp_path / "network/readings.zarr", group="main", consolidated=False)
    stored = store.value.to_pandas()
    assert stored.index.tolist() == truth.index.tolist()
    read = stored.notna().to_numpy()
    np.testing.assert_array_equal(stored.to_numpy()[read], truth[stored.columns].to_numpy()[read])
    assert read.sum(axis=1).tolist() == [28] * 2016 + [7] * 2304
    assert launch.alarms("network") == launch.alarms("direct") != []

    def findings():
        path = tmp_path / "network/readings.zarr"
        return xarray.open_zarr(path, group="main/findings", consolidated=False).load()

    live = findings()
    assert live.sizes["time"] == 36
    again = launch("vedette", "sweep", "network", "--from", "2022-09-08T03:00", "--every", 64)
    assert "35 sweeps stored" in again.finish().out
    assert again.family() == []
    xarray.testing.assert_equal(findings(), live)
