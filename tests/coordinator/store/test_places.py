import os
from dataclasses import replace

import pytest

from vedette.errors import InputError
from vedette.runtime.embedded_broker import free_port
from vedette.store.backends import bucket as buckets
from vedette.store.backends.bucket import Bucket, Service
from vedette.store.backends.folder import Folder
from vedette.store.backends.place import Superseded
from vedette.store.journal import Journal


def test_files_are_written_listed_and_deleted(place):
    file = place / "a" / "naïve b"
    assert (file.read(), file.stamp(), place.names(), place.files()) == (None, None, [], [])
    file.write(b"1")
    first = file.stamp()
    file.write(b"2")
    (place / "a.txt").write(b"")
    assert (file.read(), (place / "a.txt").read()) == (b"2", b"")
    assert file.stamp() not in (first, None)
    assert (place.names(), place.files()) == (["a", "a.txt"], ["a.txt", "a/naïve b"])
    for _ in range(2):
        file.delete()
    assert place.names() == ["a.txt"]


def test_superseded_writer_can_neither_write_nor_delete(place):
    old, new = place.claimed("writer") / "file", place.claimed("writer") / "file"
    new.write(b"new")
    for attempt in (lambda: old.write(b"old"), old.delete):
        with pytest.raises(Superseded, match="taken over"):
            attempt()
    assert new.read() == b"new"


@pytest.mark.parametrize("exists", [False, True])
def test_writer_frozen_at_its_last_step_cannot_overwrite_its_successor(place, monkeypatch, exists):
    old = place.claimed("writer") / "file"
    if exists:
        old.write(b"first")
    owner, name = (Bucket, "_replace") if isinstance(place, Bucket) else (os, "replace")
    last_step = getattr(owner, name)

    def frozen(*arguments):
        monkeypatch.setattr(owner, name, last_step)
        (place.claimed("writer") / "file").write(b"new")
        last_step(*arguments)

    monkeypatch.setattr(owner, name, frozen)
    with pytest.raises((Superseded, OSError)):
        old.write(b"old")
    assert (place / "file").read() == b"new"


def test_folder_that_is_away_is_not_taken_for_empty_or_begun_again(tmp_path):
    file = Folder(tmp_path / "store").claimed("writer") / "a" / "file"
    file.write(b"1")
    (tmp_path / "store").rename(tmp_path / "away")
    for attempt in (file.read, file.stamp, file.names, file.lock, lambda: file.write(b"2")):
        with pytest.raises(FileNotFoundError):
            attempt()
    assert not (tmp_path / "store").exists()
    (tmp_path / "away").rename(tmp_path / "store")
    file.write(b"3")
    assert file.read() == b"3"


def test_lock_is_refused_until_it_is_let_go(place, monkeypatch):
    monkeypatch.setattr(buckets, "RENEW_SECONDS", 0.1)
    with (place / "lock").lock(), pytest.raises(BlockingIOError), (place / "lock").lock():
        pass
    with (place / "lock").lock():
        assert (place / "lock").stamp()


def test_lock_of_a_dead_holder_lapses(bucket, monkeypatch):
    monkeypatch.setattr(buckets, "LEASE_SECONDS", 0.3)
    (bucket / "lock").write(b"of the dead")
    with (bucket / "lock").lock():
        assert (bucket / "lock").read() != b"of the dead"


def test_bucket_that_is_missing_or_out_of_reach_is_an_error_and_not_an_empty_one(bucket):
    with pytest.raises(OSError, match=r"s3://none/.*bucket does not exist"):
        (replace(bucket, name="none") / "file").read()
    closed = Service(f"http://127.0.0.1:{free_port()}")
    with pytest.raises(OSError, match="Could not connect"):
        (replace(bucket, service=closed) / "file").read()


def test_metadata_service_is_asked_for_credentials_only_when_the_config_says(
    s3, tmp_path, monkeypatch
):
    """moto stands in for that service too."""
    url = s3.new_bucket()
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("AWS_EC2_METADATA_SERVICE_ENDPOINT", s3.endpoint)
    with pytest.raises(InputError, match="no credentials"):
        Bucket.at(url, Service(s3.endpoint + "/")).names()
    assert Bucket.at(url, Service(s3.endpoint, instance_role=True)).names() == []


def test_journal_binds_its_pages_into_volumes(place, monkeypatch):
    monkeypatch.setattr("vedette.store.journal.VOLUME_PAGES", 4)
    journal, pages = Journal(place), [[{"n": n, "text": "a\nb"}] for n in range(10)]
    for number, page in enumerate(pages):
        for _ in range(2):  # as after a crash
            journal.write(number, page)
    assert place.names() == [
        "00000000.jsonl.gz",
        "00000004.jsonl.gz",
        "00000008.json",
        "00000009.json",
    ]
    assert [list(journal.pages(start)) for start in (0, 5, 10)] == [pages, pages[5:], []]
    journal.drop_volumes(lambda record: record["n"] < 6)
    assert (list(journal.pages()), journal.span()) == (pages[4:], range(4, 10))
