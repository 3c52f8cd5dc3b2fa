from dataclasses import replace
from random import Random

from vedette.alarms.alarm import CONDITIONS, SEVERITIES, Alarm
from vedette.alarms.lifecycle import KINDS


def alarm(id, *sensors, field="hall", kind="change", time_ms=1000, cleared_ms=None):
    sensors = sensors or (f"sensor-{id}",)
    sizes, units = (2.5,) * len(sensors), ("°C",) * len(sensors)
    return Alarm(id, field, kind, time_ms // 1000, time_ms, sensors, sizes, units, cleared_ms)


def copy(database, *alarms):
    for field in dict.fromkeys(one.field for one in alarms):
        page = [one for one in alarms if one.field == field]
        database.intake.copy_page(field, database.intake.pages_copied(field), page)


def mixed(count, seed=0):
    """Alarms of every kind, condition and severity on a dozen stations, most of them over."""
    random = Random(seed)
    stations = [f"pump{n:02}" for n in range(9)] + ["Straße", "ÖL_1", "50%"]
    sensors = [f"{station}/{what}" for station in stations for what in ("flow", "heat")]
    alarms = []
    for number in range(count):
        time_ms = 1_750_000_000_000 + 60_000 * random.randrange(count)
        one = alarm(
            f"{number:012x}",
            *random.sample(sensors, random.choice([1, 1, 1, 3])),
            field=random.choice(["hall", "yard"]),
            kind=random.choice(KINDS),
            time_ms=time_ms,
        )
        (condition,) = random.choices(CONDITIONS, [4, 1, 12, 1])
        alarms.append(
            replace(
                one,
                severity=random.choice(SEVERITIES),
                standing=condition == "standing",
                superseded=condition == "superseded",
                cleared_ms=time_ms + 1000 if condition in ("cleared", "superseded") else None,
            )
        )
    return alarms
