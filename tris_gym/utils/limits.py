"""Size limits, checked before anything large is allocated."""

import os

from tris_gym.utils.errors import InputError

MAX_UNITS = 1024
MAX_USERS = 64
DEFAULT_MAX_BYTES = 2**31
MAX_BYTES_VARIABLE = "TRIS_MAX_BYTES"


def byte_limit() -> int:
    """Return the most bytes that a file or a run may expand to.

    It lives in an environment variable so that worker processes inherit it.
    """
    text = os.environ.get(MAX_BYTES_VARIABLE, str(DEFAULT_MAX_BYTES))
    try:
        return int(float(text))
    except (ValueError, OverflowError):
        raise InputError(
            f"{MAX_BYTES_VARIABLE}={text!r} is not a number of bytes. Give one such as 8e9."
        ) from None


def check_bytes(what: str, n_bytes: float, max_bytes: float | None = None) -> None:
    """Refuse `what` if it needs more than `max_bytes`, which defaults to `byte_limit()`."""
    limit = byte_limit() if max_bytes is None else max_bytes
    if n_bytes > limit:
        raise InputError(
            f"{what} would take {n_bytes:.3g} bytes, which exceeds the limit of {limit:.3g}. Raise "
            f"the limit with --max-bytes or the {MAX_BYTES_VARIABLE} environment variable."
        )
