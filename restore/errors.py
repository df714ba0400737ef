"""The failures that users see as one message, with no traceback."""


class RestoreError(Exception):
    """The job cannot go on, through no fault of its input: a full disk, say. Exit status 1."""


class InputError(RestoreError, ValueError):
    """Bad usage or input. The message names the file and the cause. Exit status 2."""


class Stopped(RestoreError):
    """The job was asked to stop, and has finished the chunks that were in flight."""
