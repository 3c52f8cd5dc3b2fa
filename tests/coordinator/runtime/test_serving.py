import contextlib
import socket

import httpx

from tests.coordinator.rig import make_spec
from vedette.config.review import ReviewSettings
from vedette.config.spec import SiteSpec
from vedette.runtime.serving import Serving
from vedette.store.layout import Store


def test_port_that_is_taken_during_a_reload_is_logged_and_tried_again(tmp_path, caplog):
    store = Store(tmp_path / "store").prepared()
    with contextlib.closing(Serving(store)) as serving:
        with socket.create_server(("127.0.0.1", 0)) as squatter:
            address = f"127.0.0.1:{squatter.getsockname()[1]}"
            site = SiteSpec("plant", store, (make_spec(),), review=ReviewSettings(listen=address))
            serving.renew(site)
        assert "runs on with no review page" in caplog.text
        serving.renew(site)
        assert httpx.get(f"http://{address}/api/alarms", trust_env=False).json() == []
