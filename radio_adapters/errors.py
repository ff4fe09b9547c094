"""What can go wrong with a radio. Adapters translate their libraries' exceptions into these."""


class RadioError(Exception):
    """A radio failed. The message names the radio, the cause and the cure. Exit status 3."""


class RadioRequestError(RadioError, ValueError):
    """The request is at fault, not the radio: a wrong address or option, or more than the radio can do.

    The cure is to change the command or a file, so the command line gives exit status 2.
    """


class RadioSetupError(RadioError):
    """The radio cannot be brought up: it is missing, busy, forbidden, or in the wrong mode or version."""


class RadioOperationError(RadioError):
    """A radio that was working has failed, or was used after it was closed."""


class RadioTimeoutError(RadioError):
    """The radio did not answer, or did not take a frame, in time."""
