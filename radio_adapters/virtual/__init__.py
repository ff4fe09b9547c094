"""A serial node in Python: the firmware behind a pseudo-terminal, on a virtual air."""
