"""Tables of named parts: solvers, policies, actions and the rest. Each knows who added an entry.

An entry from outside tris-gym is a plug-in. `plugins` loads those, and sends them to workers.
"""

import hashlib
import inspect
import re
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from tris_gym.utils.errors import InputError, suggest
from tris_gym.utils.own_files import PACKAGES

Entry = TypeVar("Entry")
FILE_PREFIX = "tris_plugin_"  # of the module that a file becomes
# These names were added after plug-ins could already use them, so a plug-in may replace them.
LATER_NAMES = frozenset(
    {"general", "sdr", "phase-search", "aim-power", "fixed-aim-power"}
    | {"kalman", "probing", "reports", "TRIS-ISAC-Feedback-v0"}
    | {"TRIS-ISAC-CRB-v0", "TRIS-ISAC-FewBit-v0"}
    | {"unfolded", "lookahead", "ppo-priorities", "ppo-probing"}
)
_NAME = re.compile(r"(?!none$|null$|true$|false$)[a-z][a-z0-9_.-]*")


class Origin(NamedTuple):
    """The module that registered an entry."""

    module: str
    file: str  # empty in a notebook
    digest: str  # of that file, as it was then

    @property
    def is_script(self) -> bool:
        return self.module.startswith("__")

    @property
    def label(self) -> str:
        """What `--plugin` takes to load it."""
        is_file = self.is_script or self.module.startswith((FILE_PREFIX, "tris_policy_"))
        return self.file if is_file and self.file else self.module


class Registry(dict[str, Entry]):
    """The entries of one `kind`, by name. `home` is where this table can be imported from."""

    def __init__(self, kind: str, home: str) -> None:
        super().__init__()
        self.kind, self.home = kind, home
        self.reserved: set[str] = set()  # our names that stand in another table
        self.origins: dict[str, Origin] = {}  # of the plug-ins alone
        self.failures: dict[str, str] = {}  # why a plug-in could not be sent to this worker
        self._imports: dict[str, object] = {}  # which run of its module added each
        self._replaced: dict[str, Entry] = {}  # ours, while a plug-in has their names
        REGISTRIES[kind] = self

    def add(self, name: str, entry: Entry, replace: bool = False) -> None:
        self[self.check_free(name, replace)] = entry

    def check_free(self, name: str, replace: bool) -> str:
        """Return the key for `name`, or raise if it is taken.

        A reloaded module may reuse its names.
        """
        key, (origin, run) = self.key(name), _caller()
        who = f"The plug-in {origin.label}" if origin else "tris-gym"
        if not self.is_valid(name):
            raise InputError(f"{who} cannot name a {self.kind} {name!r}. {self.naming_rule()}")
        owner = self.origins.get(key)
        if key in self.reserved or (key in self and owner is None and key not in LATER_NAMES):
            raise InputError(
                f"{who} cannot register the {self.kind} {name!r}: tris-gym already uses that name. "
                "Choose another name."
            )
        is_rerun = origin and owner and origin.file == owner.file and run is not self._imports[key]
        if key in self and owner and not (replace or is_rerun):
            raise InputError(
                f"{who} cannot register the {self.kind} {name!r}: the plug-in {owner.label} "
                "already uses that name. Choose another name, or pass replace=True."
            )
        return key

    def __setitem__(self, key: str, entry: Entry) -> None:
        self.put(key, entry, *_caller())

    def put(self, key: str, entry: Entry, origin: Origin | None, run: object = None) -> None:
        if origin and key in self and key not in self.origins and key in LATER_NAMES:
            self._replaced[key] = self[key]
        super().__setitem__(key, entry)
        self.failures.pop(key, None)
        if origin:
            self.origins[key], self._imports[key] = origin, run

    def remove(self, key: str) -> None:
        self.pop(key, None)
        if self.origins.pop(key, None) and key in self._replaced:
            self.put(key, self._replaced.pop(key), None)

    def find(self, name: object) -> Entry:
        """Return the entry under `name`, whatever its letter case."""
        if (key := self.key(name)) in self:
            return self[key]
        hint = f"{suggest(key, self)} {PLUGIN_HINT}" if self else PLUGIN_HINT
        raise InputError(self.failures.get(key) or f"Unknown {self.kind} {name!r}. {hint}")

    def plugin(self, name: object) -> str:
        """Return the name of the entry for error messages if it is a plug-in, and otherwise ""."""
        origin = self.origins.get(key := self.key(name))
        return f"The {self.kind} {key!r} of the plug-in {origin.label}" if origin else ""

    def key(self, name: object) -> str:
        return str(name).strip().lower()

    def is_valid(self, name: object) -> bool:
        return isinstance(name, str) and bool(_NAME.fullmatch(self.key(name)))

    def naming_rule(self) -> str:
        return (
            "Start the name with a letter, and use only letters, digits, dots, hyphens and "
            "underscores."
        )

    def __reduce__(self) -> Any:
        return dict, (dict(self),)  # A copy is a plain dict.


REGISTRIES: dict[str, Registry[Any]] = {}  # by kind
PLUGIN_HINT = "If a plug-in registers it, import the plug-in or pass --plugin."


def _caller() -> tuple[Origin | None, object]:
    """Return the module that is registering, unless it is ours, and what tells its runs apart."""
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in PACKAGES:
        if frame.f_code.co_name == "<module>":
            return None, None
        frame = frame.f_back
    names = frame.f_globals if frame else {}
    file = str(Path(names["__file__"]).resolve()) if names.get("__file__") else ""
    return Origin(names.get("__name__", "__main__"), file, code_digest(file)), names.get("__spec__")


def code_digest(file: str) -> str:
    with suppress(OSError):
        return hashlib.sha256(Path(file).read_bytes().replace(b"\r\n", b"\n")).hexdigest()[:16]
    return ""
