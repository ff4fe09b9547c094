"""What can go wrong with a radio."""


class RadioError(Exception):
    """A radio failed. The message names the radio, the cause and the cure. Exit status 3."""
