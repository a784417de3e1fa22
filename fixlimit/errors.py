"""The errors that fixlimit raises."""


class ConfigError(ValueError):
    """A fault in the set-up. The text names the key, its value and the remedy."""
