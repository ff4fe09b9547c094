"""`python -m memmac`."""

from .cli import main

main()
