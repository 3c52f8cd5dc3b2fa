import pytest

from tests.s3 import CREDENTIALS
from vedette.store.backends.bucket import Bucket, Service
from vedette.store.backends.folder import Folder
from vedette.store.layout import Store


@pytest.fixture
def bucket(s3, monkeypatch):
    for name, value in CREDENTIALS.items():
        monkeypatch.setenv(name, value)
    return Bucket.at(s3.new_bucket(), Service(s3.endpoint))


@pytest.fixture(params=["folder", "bucket"])
def place(request, tmp_path):
    if request.param == "bucket":
        return request.getfixturevalue("bucket")
    return Folder(tmp_path / "shared")


@pytest.fixture
def split_store(place, tmp_path):
    return Store(tmp_path / "local", place).prepared()
