"""Failures that users can act on. Commands print them without a traceback."""


class DyncovError(Exception):
    """A failure whose message is meant for the user."""

    exit_status = 1


class InputError(DyncovError, ValueError):
    """Bad input. The message names the file, the place and the cause."""

    exit_status = 2


class InfeasibleError(DyncovError):
    """It is proved that no plan meets the limits."""

    exit_status = 3


class NoPlanFoundError(DyncovError):
    """No plan was found in time, though one may exist."""

    exit_status = 4
