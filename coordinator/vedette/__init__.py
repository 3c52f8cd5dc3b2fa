"""The coordinator. Its public interface is the `vedette` command; these modules are internal.

`commands` reads the flags. `inputs` reads data files, and `config` turns settings into a site.
`runtime` starts the broker, Ray and one `live` field for each set of sensors. A field writes its
readings to the `store`, and hands `learning` and `sweeps` to workers as `jobs`. Its alarm events
reach the database in `alarms`, from which `notify`, `review` and `explain` serve people.

`sensors` holds the sensor table, `spans` parses budgets, spans and times, and `errors` and
`wording` shape messages. Imports point one way, in the order that CONTRIBUTING.md gives.
"""
