"""The one exception that users are meant to see."""


class StreamLDPError(ValueError):
    """Bad input or settings. The message names the cause and the remedy, and never a value."""
