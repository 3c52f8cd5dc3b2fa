"""A site with more fields than it starts actors."""

import json
import os
import signal

from tests.system.faults import ACTOR
from tests.system.plant import Plant

YARD = '\n[fields.yard]\nsensors = "yard.csv"\ntick = "1min"\nbudget = 1\n'


def status(plant):
    return json.loads(plant.launch("vedette", "status", ".", "--json").finish().out)


def reload(plant, config, answer):
    """The signal goes to the whole process group, as when a terminal hangs up."""
    (plant.folder / "site.toml").write_text(config)
    os.killpg(plant.run.process.pid, signal.SIGHUP)
    plant.run.wait_to_log(answer)


def edit_while_running(plant):
    config, before = (plant.folder / "site.toml").read_text(), set(plant.titled(ACTOR))
    broker = plant.embedded_broker()
    (plant.folder / "yard.csv").write_text("sensor,hub\ny1,hub-9\ny2,hub-9\n")
    (plant.folder / "gaps.csv").write_text("y1,y2\n1,2\n2,1\n" + "NaN,NaN\n" * 40 + "1,1\n")
    reload(plant, config + YARD + 'history = "gaps.csv"', "as it was: field yard: 3 ticks")
    assert set(plant.titled(ACTOR)) == before

    config = 'ray = "auto"\n' + config + 'keep = "30d"\n'
    reload(plant, config + YARD + 'learn = "1d"', "field e changed, field yard added")
    plant.run.wait_to_log("ray has changed, and takes effect only at a restart")
    plant.run.wait_to_log("vedette:plant:field:yard")
    plant.wait(lambda: len(before & set(plant.titled(ACTOR))) == 3)
    reload(plant, config, "field yard removed")
    assert plant.embedded_broker() == broker


def test_fields_that_share_an_actor_go_on_after_reloads_and_kills(tmp_path):
    one_cpu = {"RAY_OVERRIDE_RESOURCES": '{"CPU": 1}'}
    with Plant(
        tmp_path, fields=tuple("abcde"), tick="500ms", sweep_every="never", environment=one_cpu
    ) as plant:
        plant.start()
        edit_while_running(plant)
        plant.resumes()
        assert "died" not in plant.run.err
        now = status(plant)
        phases = {field["name"]: field["phase"] for field in now["fields"]}
        assert (now["state"], phases["b"], phases["yard"]) == ("running", "watching", "stopped")

        actors = plant.titled(ACTOR)
        assert len(actors) == 4
        for actor in actors:
            plant.kill(actor)
        plant.run.wait_to_log("a, e: its actor died")
        plant.recovers()
        plant.run.kill_family()
        assert status(plant)["state"] == "died"
