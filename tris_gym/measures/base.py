"""The input of a measure, its registration, and the checks on its result."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import array_api_compat

from tris_gym.measures.settings import GEOMETRY, Setting, as_settings
from tris_gym.registry import PLUGIN_HINT, Registry
from tris_gym.utils.errors import InputError, UnknownKeyword, suggest
from tris_gym.utils.guards import blaming, require_callable

Array = Any  # of NumPy or of torch
DECIBELS = "_db"  # After a measure's name, this asks for 10 log10 of it.
_LEAST_LINEAR = 1e-30  # Zero is shown as -300 dB.
_namespaces: dict[type, Any] = {}


def namespace(array: Array) -> Any:
    """Return the array API namespace of `array`. A solver asks for it many times in each step."""
    if type(array) not in _namespaces:
        _namespaces[type(array)] = array_api_compat.array_namespace(array)
    return _namespaces[type(array)]


class Settings(dict[str, Any]):
    """What `block.settings` holds. A declared setting that was not given has its default."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __missing__(self, name: str) -> float:
        if name == "array":
            raise InputError(
                "A measure of this problem needs the shape of the array. Give Problem the numbers "
                "of horizontal and vertical units, as in array=(4, 4)."
            )
        if name not in (declared := declared_settings()):
            raise InputError(
                f"A measure reads the unknown setting {name!r}. "
                f"{suggest(name, [*GEOMETRY, *declared])} To add a new setting, declare it in "
                "register_measure."
            )
        return declared[name].default


@dataclasses.dataclass(frozen=True, eq=False)
class Block:
    """A batch of fading blocks in SI units, as NumPy arrays or torch tensors.

    Attributes:
        channels: (batch, units, users), with y_k = h_k^H x.
        targets: (batch, units, targets), in the same convention.
        clutter: (batch, units, clutter), in the same convention.
        noise_power: (batch, users) [W].
        weights: (batch, users).
        max_gains: (batch, targets + clutter), the maximum power that each target or clutter
            direction can receive [W].
        radar_noise: (batch, 1), the noise at each receiving unit and at each target [W]. It is the
            mean of the users' noise powers.
        settings: a mapping with `array`, `spacing`, `echo_gain_db` and the settings of all
            measures.
    """

    channels: Array
    targets: Array
    clutter: Array
    noise_power: Array
    weights: Array
    max_gains: Array
    radar_noise: Array
    settings: Settings = dataclasses.field(default_factory=Settings)

    @property
    def xp(self) -> Any:
        """The array API namespace of these arrays. Call its functions in place of NumPy's."""
        return namespace(self.channels)

    def measure(self, name: str, beams: Array) -> Array:
        """Return the measure `name` of `beams` (batch, units, beams) [sqrt(W)].

        The result is (batch,), or (batch, count) for a measure of each user or target.
        """
        measure = find_measure(name)
        with blaming(measure.who):
            values = measure.function(self, beams)
        self._check(measure.who, values)
        return to_decibels(values) if is_in_decibels(name) else values

    def received(self, links: Array, beams: Array) -> Array:
        """Return ``|h_j^H w_k|^2`` (batch, links, beams) [W], for `links` such as `channels`."""
        xp = self.xp
        return xp.abs(xp.conj(links).mT @ beams) ** 2

    def apply(self, function: Callable[..., Array], *others: "Block") -> "Block":
        """Return a block with `function` applied to each array.

        The corresponding arrays of the blocks `others` are passed as further arguments.
        """
        arrays = zip(*(each.arrays().values() for each in (self, *others)), strict=True)
        return Block(*[function(*each) for each in arrays], self.settings)  # type: ignore[call-arg]

    def rescaled(self, link_scales: Array, noise_ratios: Array) -> "Block":
        """Return these blocks with their links divided, and their powers multiplied (batch,)."""
        scales, ratios = link_scales[:, None, None], noise_ratios[:, None]
        links = (each / scales for each in (self.channels, self.targets, self.clutter))
        powers = self.max_gains * ratios, self.radar_noise * ratios
        return Block(*links, self.noise_power * ratios, self.weights, *powers, self.settings)  # type: ignore[call-arg]

    def arrays(self) -> dict[str, Array]:
        """Return the arrays by name, without `settings`."""
        return {name: each for name, each in vars(self).items() if name != "settings"}

    def _check(self, who: str, values: Array) -> None:
        if not array_api_compat.is_array_api_obj(values):
            raise InputError(
                f"{who} returned a {type(values).__name__}. Return an array of shape (batch,) or "
                "(batch, count)."
            )
        xp, shape, batch = self.xp, tuple(values.shape), len(self.channels)
        if namespace(values) is not xp:
            raise InputError(
                f"{who} returned an array from a different library than its input. Compute with "
                "the functions of block.xp, and not with NumPy or torch directly."
            )
        if shape[:1] != (batch,) or len(shape) > 2:
            raise InputError(
                f"{who} returned shape {shape} for a batch of {batch}. Return (batch,) or "
                "(batch, count)."
            )
        if not xp.isdtype(values.dtype, ("real floating", "integral")):
            raise InputError(f"{who} returned {values.dtype}. Return real numbers.")


@dataclasses.dataclass(frozen=True, eq=False)
class Measure:
    """An entry of `MEASURES`. `register_measure` describes the fields."""

    name: str
    function: Callable[[Block, Array], Array]
    unit: str
    better: str
    settings: Mapping[str, Setting]
    convex: bool
    worst_of: str | None

    @property
    def who(self) -> str:
        """The name of this measure in error messages."""
        return MEASURES.plugin(self.name) or f"The measure {self.name!r}"

    @property
    def sign(self) -> int:
        """1 if higher values are better, and -1 if lower values are better."""
        return 1 if self.better == "higher" else -1


class _Measures(Registry[Measure]):
    def is_valid(self, name: object) -> bool:
        text = str(name)  # It becomes a key of `info`, which must be spelt as it was given.
        is_plain = text.islower() and "." not in text and not is_in_decibels(text)
        return super().is_valid(name) and is_plain

    def naming_rule(self) -> str:
        return (
            "Start the name with a letter, and use only lower-case letters, digits, hyphens and "
            f"underscores. Do not end it with {DECIBELS}. Register the linear measure, and add "
            "that suffix when you want its value in decibels."
        )


MEASURES = _Measures("measure", "tris_gym.measures:MEASURES")
# A measure becomes an entry of `info`, where these names are taken, or can be an objective.
MEASURES.reserved |= {"gain", "rates", "feasible", "cost", "objective", "episode"}
MEASURES.reserved |= {"arrived", "delivered", "dropped", "queued", "waited"}


def register_measure(
    name: str,
    function: Callable[[Block, Array], Array],
    *,
    unit: str = "",
    better: str = "higher",
    settings: Mapping[str, float | Setting] | None = None,
    convex: bool = False,
    worst_of: str | None = None,
    replace: bool = False,
) -> None:
    """Register `function(block, beams)` as the measure `name`.

    The name can then be used in `objective`, `at_least`, `at_most` and `report`.

    The function receives a `Block` and beamformers (batch, units, beams) [sqrt(W)]. It returns an
    array of shape (batch,), or (batch, count) with an entry for each user or target. Write it with
    the functions of `block.xp`, so that it runs in NumPy for the environment, and in torch for the
    solver `general`.

    Args:
        unit: the unit to show in tables and figures.
        better: "higher" or "lower". An objective is maximised or minimised accordingly.
        settings: the default of each value that the function reads from `block.settings`. Each
            setting becomes a keyword of `gym.make` and of `Problem`, and a name for --set and
            --sweep.
        convex: set this only if the measure depends on the beams only through R = W W^H, and a
            limit that requires a good value (`at_least` if higher is better) defines a convex set
            of R. `general` then needs fewer starts.
        worst_of: the name of another measure, if this measure is the worst entry of that one.
            `general` then works on those entries, because a minimum is not smooth and slows
            convergence.
        replace: replace a measure of this name from another plug-in, or from an earlier run of a
            notebook cell.
    """
    require_callable(f"The measure {name!r}", function, "Give a function of a block and its beams.")
    if better not in ("higher", "lower"):
        raise InputError(f'The measure {name!r} has better={better!r}. Give "higher" or "lower".')
    key = MEASURES.key(name)
    declared = as_settings(f"The measure {name!r}", settings or {}, declared_settings(without=key))
    hints = bool(convex), worst_of and find_measure(worst_of).name
    MEASURES.add(name, Measure(key, function, str(unit), better, declared, *hints), replace)


def declared_settings(without: str = "") -> dict[str, Setting]:
    """Return the settings of all measures, or of all but one."""
    measures = (each for each in MEASURES.values() if each.name != without)
    return {name: setting for each in measures for name, setting in each.settings.items()}


def check_settings(given: Any) -> dict[str, float]:
    """Return values of the measures' settings, checked and sorted by name."""
    if not isinstance(given, Mapping):
        raise InputError(f"measure_settings is {given!r}. Pass each setting as a separate keyword.")
    declared = declared_settings() if given else {}
    for name in given.keys() - declared.keys():
        raise UnknownKeyword(
            f"Unknown setting: unexpected keyword argument {name!r}. {PLUGIN_HINT}"
        )
    return {name: declared[name].check(name, given[name]) for name in sorted(given)}


def find_measure(name: str) -> Measure:
    """Return the measure that `name` stands for, with or without the suffix for decibels."""
    key = MEASURES.key(name).removesuffix(DECIBELS)
    spelt = key.replace("-", "_")
    return MEASURES.find(spelt if key not in MEASURES and spelt in MEASURES else key)


def measure_name(name: object) -> str:
    """Return `name` as `info` and stored files spell it."""
    return find_measure(str(name)).name + DECIBELS * is_in_decibels(str(name))


def unit_of(name: str) -> str:
    unit = find_measure(name).unit
    return f"dB{' re 1 ' * bool(unit)}{unit}" if is_in_decibels(name) else unit


def is_in_decibels(name: str) -> bool:
    return name.strip().lower().endswith(DECIBELS)


def to_decibels(values: Array) -> Array:
    """Return 10 log10(values). A negative value gives NaN."""
    xp = array_api_compat.array_namespace(values)
    return 10.0 * xp.log10(values + _LEAST_LINEAR)
