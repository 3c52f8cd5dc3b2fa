import io

import numpy as np
import pandas as pd
import xarray

from tests.system.processes import wait_for
from vedette.runtime.embedded_broker import free_port


def test_vlinder_replays_exactly_over_the_network_and_directly(launch, data, tmp_path):
    table = pd.read_csv(data / "vlinder/demo_datafile.csv", sep=";")
    table = table[table["Datum"] <= "2022-09-05"].copy()
    table.to_csv(readings := tmp_path / "five-days.csv", sep=";", index=False)
    flags = ["--sensors", data / "vlinder/demo_metadatafile.csv", "--quantity", "Temperatuur"]
    flags += ["--learn", 576, "--budget", 7, "--hubs", 3, "--false-alarm-every", 100]
    flags += ["--sweep-every", 96]
    network = launch("vedette", "replay", readings, *flags, "--out", "network")
    direct = launch("vedette", "replay", readings, *flags, "--out", "direct", "--direct")
    assert network.finish().family() == direct.finish().family() == []

    table["time"] = pd.to_datetime(table["Datum"] + " " + table["Tijd (UTC)"])
    truth = table.pivot(index="time", columns="Vlinder", values="Temperatuur")
    store = xarray.open_zarr(tmp_path / "network/readings.zarr", group="main", consolidated=False)
    stored = store.value.to_pandas()
    assert stored.index.tolist() == truth.index.tolist()
    read = stored.notna().to_numpy()
    np.testing.assert_array_equal(stored.to_numpy()[read], truth[stored.columns].to_numpy()[read])
    # A plan may have asked for one of the few values that the recording lacks.
    short = np.array([28] * 576 + [7] * 864) - read.sum(axis=1)
    assert ((short >= 0) & (short <= truth.isna().sum(axis=1).to_numpy())).all()
    assert launch.alarms("network") == launch.alarms("direct") != []

    def findings():
        path = tmp_path / "network/readings.zarr"
        return xarray.open_zarr(path, group="main/findings", consolidated=False).load()

    live = findings()
    assert live.sizes["time"] == 8
    again = launch("vedette", "sweep", "network", "--from", "2022-09-03T12:00", "--every", 96)
    assert "7 sweeps stored" in again.finish().out
    assert again.family() == []
    xarray.testing.assert_equal(findings(), live)


def test_site_that_init_writes_runs_with_its_hubs(launch, data, tmp_path):
    launch(
        "vedette", "init", data / "vlinder", "--quantity", "Temperatuur", "--out", "plant"
    ).finish()
    port, page = free_port(), free_port()  # tests run side by side
    for path in (tmp_path / "plant").glob("*.toml"):
        text = path.read_text().replace(":1883", f":{port}").replace(":8080", f":{page}")
        path.write_text(text.replace("[review]", f'embedded.listen = "127.0.0.1:{port}"\n[review]'))
    run = launch("vedette", "run", "plant/site.toml")
    for hub in ("hub-1", "hub-2"):
        launch("vedette-edge", "run", f"plant/{hub}.toml")
    run.wait_to_log("the baseline is ready")

    def exported():
        text = launch("vedette", "export", "plant/store").finish().out
        return pd.read_csv(io.StringIO(text))

    wait_for(lambda: exported().sensor.nunique() == 28)
    played = pd.concat([pd.read_csv(path) for path in tmp_path.glob("plant/hub-*.csv")], axis=1)
    assert all(row.value in set(played[row.sensor][:300]) for row in exported().itertuples())
