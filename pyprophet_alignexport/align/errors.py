"""The one failure of `align` that an export can carry on after."""

from ..core.errors import InputError


class TooSmallToAlign(InputError):
    """The input is sound, but has too few runs, times, shared precursors or links for an error rate."""
