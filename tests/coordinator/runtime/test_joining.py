import pytest

from vedette.errors import InputError
from vedette.runtime.ray import cluster
from vedette.runtime.ray.silence import Silence


@pytest.mark.parametrize("address", ["local", "head", "head:x", "ray://127.0.0.1:1", "[:1"])
def test_address_that_names_no_head_is_refused(address, monkeypatch):
    monkeypatch.delattr(cluster, "_session")  # no Ray must start, whatever the check does
    monkeypatch.delattr(cluster, "knock")
    with pytest.raises(InputError, match=r"`ray` is .*HOST:PORT"), cluster.connect(address):
        pass
    monkeypatch.setenv("RAY_ADDRESS", address)
    with pytest.raises(InputError, match="RAY_ADDRESS is"), cluster.connect("auto"):
        pass


def test_private_home_points_at_the_users_own_aws_files(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", "/home/ann")
    monkeypatch.setenv("AWS_CONFIG_FILE", "~/other")
    monkeypatch.delenv("AWS_SHARED_CREDENTIALS_FILE", raising=False)
    settings = cluster.private_home(tmp_path)
    assert settings["AWS_SHARED_CREDENTIALS_FILE"] == "/home/ann/.aws/credentials"
    assert settings["AWS_CONFIG_FILE"] == "/home/ann/other"


def test_time_that_the_coordinator_was_suspended_is_not_silence():
    times = iter([0, 0.5, 1, 3600, 3600.5, 3601, 3601.25])
    silence = Silence(lambda: next(times))
    assert [silence.seconds() for _ in range(4)] == [0.5, 1, 2, 2.5]
    silence.end()
    assert silence.seconds() == 0.25
