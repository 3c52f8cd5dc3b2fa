from vedette.alarms.alarm import Alarm


def alarm(id, *sensors, field="hall", kind="change", time_ms=1000, cleared_ms=None):
    sensors = sensors or (f"sensor-{id}",)
    sizes, units = (2.5,) * len(sensors), ("°C",) * len(sensors)
    return Alarm(id, field, kind, time_ms // 1000, time_ms, sensors, sizes, units, cleared_ms)


def copy(database, *alarms):
    for field in dict.fromkeys(one.field for one in alarms):
        page = [one for one in alarms if one.field == field]
        database.intake.copy_page(field, database.intake.pages_copied(field), page)
