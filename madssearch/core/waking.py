"""How long the main thread may sleep while it waits for evaluations.

The system may hand Ctrl-C or SIGTERM to any thread, or deliver it just before a wait begins. Python acts on
it only when the main thread next wakes, which in a wait with no time limit can be hours later.
"""

WAKE_SECONDS = 0.1
