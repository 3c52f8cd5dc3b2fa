"""An idle process that notes when the machine itself stands still, as a shared one may."""

import time

NAP_SECONDS, STALL_SECONDS = 0.05, 0.5


def note_stalls(stalls):
    """Puts the end and the length of each in the queue."""
    while True:
        began = time.monotonic()
        time.sleep(NAP_SECONDS)
        if (seconds := time.monotonic() - began) > STALL_SECONDS:
            stalls.put((time.time(), seconds))
