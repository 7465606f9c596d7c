"""The words of a command, as shells on any system hand them over."""

import os


def from_shell(words: list[str], on_windows: bool) -> list[str]:
    """Return `words` with --policy inserted before each name from an expanded shell wildcard."""
    if on_windows:  # Its shells leave these to the program.
        words = [os.path.expandvars(os.path.expanduser(word)) for word in words]  # noqa: PTH111
    if words[:1] != ["bench"]:
        return words
    spelt: list[str] = []
    for word in words:
        if spelt[-2:-1] == ["--policy"] and not word.startswith("-"):
            spelt.append("--policy")
        spelt.append(word)
    return spelt
