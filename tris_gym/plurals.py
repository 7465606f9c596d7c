"""Counts in messages."""


def counted(number: int, noun: str) -> str:
    """Return such as "1 episode" or "2 episodes"."""
    return f"{number} {noun}{'s' * (number != 1)}"
