from vedette.runtime import embedded_broker
from vedette_edge.link import try_login


def test_broker_that_is_killed_as_it_starts_is_started_again(tmp_path, monkeypatch):
    script = tmp_path / "dies-once"
    once = f"mkdir {tmp_path}/died && kill -9 $$"
    script.write_text(f'#!/bin/sh\n{once}\nexec {embedded_broker._executable()} "$@"\n')
    script.chmod(0o755)
    monkeypatch.setattr(embedded_broker, "_executable", lambda: str(script))
    with embedded_broker.embedded_broker(tmp_path / "broker") as running:
        assert try_login(running, "test", ["topic"]) is None
    assert (tmp_path / "died").exists()
