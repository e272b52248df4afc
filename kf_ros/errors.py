"""The one exception that stands for a mistake in what the user gave us."""


class InputError(ValueError):
    """A bad parameter, file or bag. The text is one line that names the cause."""
