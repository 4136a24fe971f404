"""The one exception that means "the user's input is wrong"."""


class InputError(ValueError):
    """Bad input. The message is one line naming the file, the key or line, and the remedy."""
