"""Sniffers' captures: reading their frames, inferring slots from them, and writing traces for Wireshark.

The way from a file to a trace is `records` → `frames` → `exchanges` → `contention` → `gaps` → `slots`,
and `reading` leads it.
Nothing is imported here, because `memmac frames` needs only the first two and must start quickly.
"""
