"""The one kind of error that a user can cause and cure."""


class InputError(ValueError):
    """A bad problem, option or path. Its text names the place and the cause."""
