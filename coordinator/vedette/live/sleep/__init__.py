"""A field whose hubs sleep (`report_every`): its readings come in batches, and are judged late.

`ticks` takes the hubs' reports. One that is ahead of the field's tick waits in the `lobby`.
`pending` holds each tick's readings until every hub has reported past it, or is overdue. `spans`
then hands the ticks over in order, and decides which hubs may sleep again.

When a reading leaves its band, its hub reports at once, but the others sleep on. So a `scout` runs
a copy of the judges ahead on the readings that there are, only to open the alarm early.

Every reading that comes in time is judged once, in order, beside those of the other hubs. The scout
never changes what the field's own judges conclude.
"""
