"""The steps that bring an alarm database from one format to the next.

A new database is made in format 1 and then takes every step too, so there is one way to reach
today's tables. All of a database's steps run in one transaction.
"""

import sqlite3
from collections.abc import Callable

from vedette.alarms import catalogue

Step = Callable[[sqlite3.Connection], None]

# The steps that lead to each format.
STEPS: dict[int, list[Step]] = {
    2: [catalogue.create],
}
