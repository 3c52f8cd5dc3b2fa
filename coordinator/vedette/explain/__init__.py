"""Explanations of an alarm, which an engineer asks for from its page.

`offer` says which of them apply, and `worker` takes each request from the alarm database. `spatial`
gives a geostatistical second opinion. `equation` compares the suspect's equation in `related`
sensors before and after the alarm, and `wording` puts the result in words. `terms` and `library`
build the candidate terms, also for `vedette discover`.

An explanation never changes an alarm, and no user's text is run as code.
"""
