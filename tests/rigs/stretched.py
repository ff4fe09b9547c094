"""Testbed files and tables for tests of stretched slots."""

import json

TWO_SLOT_TABLE = """
name = "two-slot"
feedback = "ternary"
memory = 2

[rule]
"T1 T1" = 0.4
"* T1" = 0.9
"W1 W1" = 0.1
"We W0" = 0.6
"* Te" = 0.2
default = 0.3
"""

SF_TABLE = """
name = "sf-table"
feedback = "sf"
memory = 1

[rule]
W1 = 0.1
W0e = 0.3
T1 = 0.8
Te = 0.3
"""


def write_testbed(path, addresses, *, top="", stretched="", **options):
    """A testbed file whose last radio is the receiver. Every radio gets `options`."""
    lines = [top, "[stretched]", stretched]
    for address in addresses:
        lines += ["[[radio]]", *(f"{k} = {json.dumps(v)}" for k, v in {"address": address, **options}.items())]
    path.write_text("\n".join([*lines, 'role = "receiver"\n']))
    return path
