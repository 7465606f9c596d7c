"""Every setting of the model, validated once for keywords, files and the command line."""

import math
from collections.abc import Iterable, Mapping
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from tris_gym.measures.base import check_settings, declared_settings, measure_name
from tris_gym.measures.probing import Sizes
from tris_gym.measures.settings import TAKEN_NAMES, USUAL_ECHO_GAIN_DB, USUAL_SPACING
from tris_gym.model.constraints import (
    MAX_CLUTTER_GAIN,
    MIN_GAIN,
    Bounds,
    by_side,
    check_limits,
    check_report,
    is_limit_key,
    limit_keys,
)
from tris_gym.model.fields import (
    Amount,
    AnyCase,
    Count,
    Deadline,
    Decibels,
    FrozenMapping,
    GrowingModel,
    Interval,
    NameOrFunction,
    Number,
    Points,
    Positive,
    Shape,
    Whole,
    plain,
)
from tris_gym.model.goal import (
    Goal,
    facts_of,
    make_goal,
    measures_named,
    reads_weights,
    settings_read,
)
from tris_gym.model.hardware import MOST_PHASE_BITS, Hardware, hardware_name, make_hardware
from tris_gym.model.metrics import Rules, make_rules
from tris_gym.model.objectives import Objective, find_objective
from tris_gym.model.physics import SPEED_OF_LIGHT, dbm_to_watts
from tris_gym.model.problem import Problem, sizes_of
from tris_gym.model.ranges import Ranges, flat_ranges
from tris_gym.model.transmitter import TRANSMITTERS, PowerLimitName, Transmitter
from tris_gym.utils.arrays import ComplexArray, FloatArray, IntArray
from tris_gym.utils.errors import InputError, suggest
from tris_gym.utils.limits import MAX_UNITS, MAX_USERS

SIMULATOR = "rician"  # our own channel source
HANDOVER_BLOCKS = 20  # Before an episode, a tracker sees this many echoes at full gain.
SHORTEST_WINDOW = 4  # The predictor averages at least this many estimates, if it has them.
USUAL_DEADLINES = (2, 3, 6, 10)
_LEVELS = ("unit_power_dbm", "noise_dbm")
_COUNTED_BY = {
    "noise_dbm": "n_users",
    "min_rate": "n_users",
    "user_weights": "n_users",
    "user_positions": "n_users",
    "deadlines": "n_users",
    "target_positions": "n_targets",
    "clutter_positions": "n_clutter",
}


@lru_cache(maxsize=64)
def _watts(dbm: float) -> float:
    return float(dbm_to_watts(dbm))  # A step may ask for it, and NumPy is slow on one number.


def _setting(default: Any, description: str, **limits: Any) -> Any:
    return Field(default, description=description, **limits)


def _as_measure_settings(given: Any) -> FrozenMapping | None:
    return None if given is None else FrozenMapping(check_settings(given)) or None


class Scenario(GrowingModel):
    """The settings of the model. A scenario is immutable: `replace` returns a changed copy.

    The TRIS stands at (0, 0, tris_height) in the x-z plane and faces +y. Distances are measured
    along the ground. An interval is [lowest, highest], or one value for both.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    objective: Annotated[str, BeforeValidator(lambda name: find_objective(name).name)] = _setting(
        "sum_rate",
        "what to optimise: `sum_rate`, `max_min_rate` or any other [measure](own-problem.md) "
        "subject to a gain threshold, or `gain` subject to rate thresholds",
    )
    array: Shape = _setting((4, 4), "numbers of horizontal and vertical units")
    n_users: Count = _setting(2, "number of single-antenna users", le=MAX_USERS)
    n_targets: Whole = _setting(1, "number of targets; 0 means no sensing", ge=0, le=MAX_USERS)
    n_clutter: Whole = _setting(0, "number of clutter directions", ge=0, le=MAX_USERS)
    radar_beams: Count | None = _setting(
        None,
        "number of radar beams; one per target if unset (the paper uses one per unit)",
        le=MAX_UNITS,
    )
    unit_power_dbm: Decibels = _setting(10.0, "power limit of each unit [dBm]")
    power_limit: Annotated[PowerLimitName, AnyCase] = _setting(
        "unit",
        "`unit` limits each unit to `unit_power_dbm`; `total` limits only the total power of "
        "the N units, to N times that power",
    )
    noise_dbm: Decibels | tuple[Decibels, ...] = _setting(
        -90.0, "noise power [dBm], one value or one per user"
    )

    min_gain_fraction: Amount | None = _setting(
        0.8, "minimum gain of each target, as a fraction of its maximum gain in the block", le=1
    )
    min_gain_dbm: Decibels | None = _setting(
        None,
        "minimum gain of each target as an absolute power [dBm], in place of `min_gain_fraction`",
    )
    min_rate: Amount | tuple[Amount, ...] = _setting(
        10.0, "minimum rate under the objective `gain` [bit/s/Hz], one value or one per user"
    )
    user_weights: tuple[Amount, ...] | None = _setting(
        None,
        "weight of each user; `sum_rate` multiplies each rate by its weight, and "
        "`max_min_rate` divides by it; 1 if unset",
    )
    max_clutter_fraction: Positive = _setting(
        0.002,
        "upper limit on the gain toward each clutter direction, as a fraction of its maximum",
        le=1,
    )

    channel_source: NameOrFunction = _setting(
        SIMULATOR, "source of the channels: the built-in simulator, or a [plug-in](plugins.md)"
    )
    carrier_frequency: Positive = _setting(3.5e9, "carrier frequency [Hz]", ge=1e6)
    spacing: Positive = _setting(USUAL_SPACING, "distance between units [wavelengths]")
    tris_height: Amount = _setting(4.5, "height of the TRIS [m]")
    sector_deg: Interval = _setting((30.0, 150.0), "azimuths of the sector, from +x [degrees]")
    user_distance: Interval = _setting(
        (30.0, 50.0), "range of the users' ground distance from the TRIS [m]"
    )
    user_height: Amount = _setting(1.5, "height of the users [m]")
    user_speed: Interval = _setting(
        (0.5, 3.0), "range of the users' speed, drawn per user and episode [m/s]"
    )
    user_positions: Points | None = _setting(
        None, "start position of each user, [x, y] or [x, y, z] [m]; random if unset"
    )
    target_distance: Interval = _setting(
        (20.0, 40.0), "range of the targets' ground distance from the TRIS [m]"
    )
    target_height: Amount = _setting(10.0, "height of the targets [m]")
    target_speed: Interval = _setting(
        (5.0, 15.0), "range of the targets' speed, drawn per target and episode [m/s]"
    )
    target_positions: Points | None = _setting(
        None, "start position of each target [m]; random if unset"
    )
    clutter_distance: Interval = _setting(
        (10.0, 20.0), "range of the clutter's ground distance from the TRIS [m]"
    )
    clutter_height: Amount = _setting(0.0, "height of the clutter [m]")
    clutter_positions: Points | None = _setting(
        None, "position of each clutter source [m]; random if unset"
    )
    heading_drift: Amount = _setting(
        1.0, "strength of the random walk in the heading of each user and target [rad/sqrt(s)]"
    )

    reference_loss_db: Decibels = _setting(30.0, "path loss at 1 m [dB]")
    user_path_loss_exponent: Amount = _setting(3.2, "path-loss exponent to users", le=10)
    target_path_loss_exponent: Amount = _setting(
        2.2, "path-loss exponent to targets and clutter", le=10
    )
    rician_factor: Amount = _setting(
        2.0,
        "ratio of line-of-sight power to scattered power, linear; 0 is Rayleigh fading, and "
        "1e12 is pure line of sight",
    )
    block_duration: Positive = _setting(0.01, "duration of a fading block [s]")
    episode_blocks: Count = _setting(
        100, "number of blocks after which an episode is truncated", le=10**15
    )

    csi_delay: Whole = _setting(0, "age of the newest channel estimate [blocks]", ge=0, le=1000)
    csi_error_db: Decibels | None = _setting(
        None,
        "power of the channel estimation error relative to the channel power [dB]; no error if "
        "unset",
    )
    direction_error_deg: Amount = _setting(
        0.0,
        "standard deviation of the error in a target's estimated direction, per axis [degrees "
        "at broadside]",
    )
    history: Count = _setting(
        1, "number of channel estimates in the observation, newest first", le=1000
    )
    max_track_error_deg: Positive | None = _setting(
        None,
        "if set, targets are tracked from their echoes, and the tracking filter's error must "
        "stay below this limit [degrees at broadside]",
    )
    echo_gain_db: Number = _setting(
        USUAL_ECHO_GAIN_DB,
        "for tracking and radar measures: the echo energy at one unit in one block, relative to "
        "the gain delivered to the target [dB]",
        ge=-300,
        le=300,
    )

    traffic_load: Amount | None = _setting(
        None,
        "if set, users have [queues](tasks/traffic.md), and this is the mean amount of data that "
        "arrives per block, summed over the users [bit/s/Hz times blocks]",
        le=1e6,
    )
    packet_size: Positive = _setting(
        2.0, "with traffic: size of a packet [bit/s/Hz times blocks]", ge=1e-6
    )
    burst_blocks: Positive = _setting(
        4.0, "with traffic: mean time for which a user's source stays on [blocks]", ge=1, le=1e6
    )
    idle_blocks: Amount = _setting(
        4.0,
        "with traffic: mean time for which a user's source stays off [blocks]; 0 means always on",
        le=1e6,
    )
    deadlines: Deadline | tuple[Deadline, ...] | None = _setting(
        None,
        "with traffic: number of blocks in which a packet may be sent, including the block of its "
        "arrival; one value or one per user; if unset, the users get 2, 3, 6 and 10 in turn",
    )
    gain_memory: Amount = _setting(
        0.0,
        "memory m; if above 0, the gain threshold applies to the running mean J = m J + (1 - m) "
        "gain fraction, and not to each block",
        le=0.999,
    )
    vary: Ranges | None = _setting(
        None,
        "ranges of settings that are [drawn for each episode](tasks/varied.md#the-setting-vary)",
    )
    at_least: Annotated[Any, BeforeValidator(partial(check_limits, "at_least"))] = _setting(
        None, 'lower [limits on measures](own-problem.md#limits), such as `{"rate": 4}`'
    )
    at_most: Annotated[Any, BeforeValidator(partial(check_limits, "at_most"))] = _setting(
        None, 'upper limits on measures, such as `{"power": 0.1}`'
    )
    report: Annotated[tuple[str, ...] | None, BeforeValidator(check_report)] = _setting(
        None, "further measures to report in `info`, tables and datasets"
    )
    observed_ranges: Ranges | None = _setting(
        None,
        "ranges that scale the [limits that agents observe]"
        "(reference/problem-details.md#limits-that-vary); the ranges of "
        "`vary` if unset",
    )
    measure_settings: Annotated[Any, BeforeValidator(_as_measure_settings)] = _setting(
        None,
        "values of the [settings of measures](#settings-of-measures), each of which can also "
        "be passed as a keyword",
    )
    phase_bits: Count | None = _setting(
        None,
        "if set, every phase is [rounded](tasks/few-bit.md) to this many bits as it is radiated",
        le=MOST_PHASE_BITS,
    )
    hardware: Annotated[str | None, BeforeValidator(hardware_name)] = _setting(
        None, "a [plug-in](plugins.md#hardware) that changes the beams as they are radiated"
    )
    feedback_error_db: Decibels | None = _setting(
        None,
        "if set, the users' channels are hidden, and the transmitter sees only the users' "
        "[reports](tasks/feedback.md); this is the power of a report's error relative to the "
        "reported signal [dB]",
    )

    def __init__(self, **settings: Any) -> None:
        settings = _with_parts_in_fields(settings)
        for name in settings.keys() - type(self).model_fields.keys():
            raise InputError(f"Unknown setting {name!r}. {suggest_setting(name)}")
        if settings.get("min_gain_dbm") is not None:
            settings.setdefault("min_gain_fraction", None)
        lacks_threshold = _has_no_target(settings) and "min_gain_fraction" not in settings
        if lacks_threshold:
            settings["min_gain_fraction"] = 0.0
        try:
            super().__init__(**{name: plain(value) for name, value in settings.items()})
        except ValidationError as error:
            raise InputError(_explain(error, settings)) from None
        if lacks_threshold:  # If a target is added later, the default applies again.
            self.model_fields_set.discard("min_gain_fraction")

    if not TYPE_CHECKING:  # Otherwise mypy would accept any misspelt attribute.

        def __getattr__(self, name: str) -> Any:
            """Return a measure's setting, such as `circuit_power_dbm`."""
            if name in declared_settings():
                return self._sizes.settings[name]
            return super().__getattr__(name)

    def replace(self, **changes: Any) -> "Scenario":
        """Return a copy with `changes`. Setting one gain threshold removes the other."""
        return Scenario(**merge_settings(self.given(), changes))

    def given(self) -> dict[str, Any]:
        """Return the settings that were given, without the defaults."""
        return {name: value for name, value in self if name in self.model_fields_set}

    def stored(self) -> dict[str, Any]:
        """Return every setting in the JSON form that is stored in files."""
        if callable(self.channel_source):
            raise InputError(
                "A function as channel_source cannot be stored. Register it with "
                "tris_gym.register_channel_source, and pass that name."
            )
        return self.model_dump(mode="json")

    @property
    def criterion(self) -> Objective:
        """The `Objective` that the setting `objective` names."""
        return find_objective(self.objective)

    def in_force(self, name: str) -> Any:
        """Return the setting `name`, or None if it is a threshold that the objective ignores."""
        return None if name in self.criterion.unread.settings else getattr(self, name)

    @property
    def limits(self) -> dict[str, Bounds]:
        """The bounds of `at_least` and `at_most`, with keys like "at_least.rate".

        A bound that `vary` draws is given as the lower end of its range.
        """
        return limit_keys(self) | {k: ends[0] for k, ends in self.ranges.items() if is_limit_key(k)}

    @property
    def goal(self) -> Goal | None:
        """The measures and limits that the compiled kernels do not compute, if there are any."""
        return make_goal(self.criterion, self.limits, self.report, self._sizes)

    @property
    def is_compiled(self) -> bool:
        """Whether the compiled kernels support the objective and every limit."""
        return self.criterion.code is not None and not self.limits

    @property
    def measures_used(self) -> set[str]:
        """The names of the measures in `goal`, and of the measures that they call."""
        names = measures_named(self.criterion, self.limits, self.report)
        return {name for facts in facts_of(names, self._sizes).values() for name in facts.uses}

    @property
    def settings_read(self) -> set[str]:
        """The names of the settings that `measures_used` read from `block.settings`."""
        return settings_read(self.criterion, self.limits, self.report, self._sizes)

    @property
    def impairments(self) -> Hardware | None:
        """The hardware that `phase_bits` and `hardware` describe, or None if both are unset."""
        return make_hardware(self.phase_bits, self.hardware, (self.n_units, self.n_beams))

    def ideal(self) -> "Scenario":
        """Return this scenario without `phase_bits` and `hardware`."""
        cleared = {"phase_bits": None, "hardware": None}
        return self.model_copy(update=cleared) if self.phase_bits or self.hardware else self

    @property
    def reads_weights(self) -> bool:
        """Whether `user_weights` is set, and changes a measure of the problem."""
        posed = self.criterion, self.limits, self.report, self._sizes
        return bool(self.user_weights) and reads_weights(*posed)

    @property
    def weighs_objective(self) -> bool:
        """Whether `user_weights` changes the objective."""
        is_set = any(weight != 1 for weight in self.user_weights or ())
        return is_set and reads_weights(self.criterion, (), None, self._sizes)

    @property
    def shown_ranges(self) -> dict[str, tuple[float, float]]:
        """The settings that every observation includes, with the range that scales each."""
        return dict(self.observed_ranges or self.hidden_draws)

    @property
    def hidden_draws(self) -> dict[str, tuple[float, float]]:
        """The ranges in `vary` whose draws cannot be inferred from the rest of an observation.

        These are the bounds of `at_least` and `at_most`. Measures other than rates and gain
        fractions may depend on more than the SNR. For problems with such measures, the power and
        the noise are included too.
        """
        levels = () if not self.vary or self.is_compiled else _LEVELS
        return {k: ends for k, ends in self.ranges.items() if is_limit_key(k) or k in levels}

    @property
    def _sizes(self) -> Sizes:
        return sizes_of(self)

    @property
    def constraints(self) -> dict[str, dict[str, Any]]:
        """The active constraints by name, each with the settings that define it."""
        found = {}
        for constraint in [self.criterion.threshold] + [MAX_CLUTTER_GAIN] * bool(self.n_clutter):
            names = [
                each for each in constraint.settings if each in self.ranges
            ] or constraint.settings
            values = {name: self.ranges.get(name, getattr(self, name)) for name in names}
            found[constraint.name] = {
                name: value
                for name, value in values.items()
                if value is not None and (np.any(value) or name.endswith("_dbm"))
            }
        if self.tracks_targets:
            found.setdefault(MIN_GAIN.name, {})["max_track_error_deg"] = self.max_track_error_deg
        found |= {key: {key: self.ranges.get(key, each)} for key, each in self.limits.items()}
        return {name: settings for name, settings in found.items() if settings}

    @property
    def ranges(self) -> Mapping[str, tuple[float, float]]:
        """The ranges in `vary`, or an empty mapping if it is unset."""
        return self.vary or {}

    @property
    def varies_rates(self) -> bool:
        """Whether each episode has rate thresholds of its own."""
        return "min_rate" in self.ranges and self.in_force("min_rate") is not None

    def drawn(self, values: Mapping[str, float]) -> "Scenario":
        """Return the scenario of an episode with these drawn `values`, which are not validated."""
        has_threshold = not values.keys().isdisjoint(MIN_GAIN.settings)
        cleared = dict.fromkeys(["vary", *MIN_GAIN.settings * has_threshold])
        update = cleared | dict(values)
        if limits := {key: update.pop(key) for key in values if is_limit_key(key)}:
            sides = by_side(limit_keys(self) | limits)
            update |= {side: each and FrozenMapping(each) for side, each in sides.items()}
        return self.model_copy(update=update)

    def value_of(self, name: str) -> Any:
        """Return the setting `name`, which may be a single limit such as "at_least.rate"."""
        return limit_keys(self).get(name) if is_limit_key(name) else getattr(self, name)

    @property
    def n_units(self) -> int:
        """The number of units in the array."""
        return self.array[0] * self.array[1]

    @property
    def n_beams(self) -> int:
        """The number of columns of the beamformers: one per user, and then the radar beams."""
        return self.n_users + (self.radar_beams or self.n_targets)

    @property
    def n_links(self) -> int:
        """The total number of users, targets and clutter directions."""
        return self.n_users + self.n_targets + self.n_clutter

    @property
    def target_rows(self) -> slice:
        """The slice of the links that holds the targets."""
        return slice(self.n_users, self.n_users + self.n_targets)

    @property
    def unit_power(self) -> float:
        """The power limit of each unit [W]."""
        return _watts(self.unit_power_dbm)

    @property
    def power(self) -> Transmitter:
        """The `Transmitter` that the setting `power_limit` names."""
        return TRANSMITTERS[self.power_limit](self.unit_power)

    @property
    def wavelength(self) -> float:
        """The carrier wavelength [m]."""
        return SPEED_OF_LIGHT / self.carrier_frequency

    @property
    def tracks_targets(self) -> bool:
        """Whether the targets are tracked from their echoes."""
        return self.max_track_error_deg is not None

    @property
    def has_traffic(self) -> bool:
        """Whether the users have queues."""
        return self.traffic_load is not None

    @property
    def user_deadlines(self) -> IntArray:
        """The deadline of each user [blocks], shape (users,)."""
        return np.resize(np.array(self.deadlines or USUAL_DEADLINES, np.int64), self.n_users)

    @property
    def longest_deadline(self) -> int:
        """The longest deadline [blocks], or 0 without traffic."""
        return int(self.user_deadlines.max()) if self.has_traffic else 0

    @property
    def averages_gain(self) -> bool:
        """Whether the gain threshold holds for a running mean."""
        return bool(self.gain_memory and self.n_targets) and self.criterion.threshold == MIN_GAIN

    @property
    def is_sequential(self) -> bool:
        """Whether an action changes later blocks."""
        return self.tracks_targets or self.has_traffic or self.averages_gain or self.has_feedback

    @property
    def has_stale_users(self) -> bool:
        """Whether the estimates of the users' channels are delayed or noisy."""
        return self.csi_delay > 0 or self.csi_error_db is not None

    @property
    def has_feedback(self) -> bool:
        """Whether the users' channels are known only through their reports."""
        return self.feedback_error_db is not None

    @property
    def estimates_users(self) -> bool:
        """Whether the transmitter has only estimates of the users' channels."""
        return self.has_stale_users or self.has_feedback

    @property
    def knows_truth(self) -> bool:
        """Whether the transmitter knows the true channels."""
        misses_targets = self.n_targets and (self.direction_error_deg or self.tracks_targets)
        return not (self.estimates_users or misses_targets)

    @property
    def can_reach_reference(self) -> bool:
        """Whether a policy has the true channels and ideal hardware, as the reference does."""
        return self.knows_truth and not self.impairments

    @property
    def warm_up_blocks(self) -> int:
        """The number of blocks before an episode that fill the history and start the tracks."""
        return max(self.csi_delay + self.history - 1, HANDOVER_BLOCKS * self.tracks_targets)

    def rules(self) -> Rules:
        """Return the parameters that are the same in every block, in SI units."""
        per_user = np.ones(self.n_users)
        return make_rules(
            self.power,
            self.criterion,
            self.goal,
            self.impairments,
            per_user * dbm_to_watts(self.noise_dbm),
            per_user * (self.user_weights or 1.0),
            per_user * (self.in_force("min_rate") or 0.0),
            np.full(self.n_clutter, self.max_clutter_fraction),
        )

    def peak_gains(self, links: ComplexArray) -> FloatArray:
        """Return the maximum power [W] that each of `links` (batch, links, units) can receive."""
        return self.power.max_gains(links)

    def min_fractions(self, links: ComplexArray) -> FloatArray:
        """Return the gain thresholds (batch, targets) of these blocks, as gain fractions."""
        if (dbm := self.in_force("min_gain_dbm")) is not None:
            return _watts(dbm) / self.peak_gains(links[:, self.target_rows])
        return np.full((len(links), self.n_targets), self.in_force("min_gain_fraction") or 0.0)

    def problem(self, links: ComplexArray, min_fractions: FloatArray | None = None) -> Problem:
        """Return the problem of one block, from its `links` (links, units)."""
        if min_fractions is None:
            min_fractions = self.min_fractions(links[None])[0]
        rules, targets = self.rules(), self.target_rows
        peaks = self.peak_gains(links[None])[0]
        posed: dict[str, Any] = self.power.keywords(self.n_units) | by_side(limit_keys(self))
        if given := self.measure_settings:
            posed |= {name: given[name] for name in self.settings_read & given.keys()}
        return Problem(
            channels=links[: self.n_users].T,
            targets=links[targets].T,
            noise_power=rules.noise_powers,
            objective=self.objective,
            min_gain=min_fractions * peaks[targets],
            min_rate=rules.min_rates,
            weights=rules.weights if self.reads_weights else None,
            radar_beams=self.radar_beams,
            clutter=links[targets.stop :].T,
            max_clutter_gain=rules.max_clutter_fractions * peaks[targets.stop :],
            report=self.report,
            array=self.array,
            spacing=self.spacing,
            echo_gain_db=self.echo_gain_db,
            phase_bits=self.phase_bits,
            hardware=self.hardware,
            **posed,
        )

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if self.n_units > MAX_UNITS:
            raise ValueError(
                f"array has {self.n_units} units, but at most {MAX_UNITS} are supported. Use a "
                "smaller array"
            )
        if self.n_beams < self.n_users + self.n_targets:
            raise ValueError(f"radar_beams must be at least n_targets, {self.n_targets}")
        for name, counter in _COUNTED_BY.items():
            values, count = getattr(self, name), getattr(self, counter)
            if isinstance(values, tuple) and len(values) != count:
                raise ValueError(
                    f"{name} has {len(values)} entries but {counter} is {count}. Give {count} "
                    f"entries, or change {counter}"
                )
        return self

    @model_validator(mode="after")
    def _check_goals(self) -> Self:
        if (self.min_gain_fraction is None) == (self.min_gain_dbm is None):
            raise ValueError(
                "min_gain_fraction and min_gain_dbm are both set or both unset. Give exactly one "
                "of them"
            )
        if self.user_weights is not None and not any(self.user_weights):
            raise ValueError("user_weights are all zero. Give at least one user a positive weight")
        if self.tracks_targets and self.direction_error_deg:
            raise ValueError(
                "With max_track_error_deg, directions are estimated only from echoes. Set "
                "direction_error_deg to 0"
            )
        if self.tracks_targets and self.n_units == 1:
            raise ValueError("max_track_error_deg needs an array of two units or more")
        return self

    @model_validator(mode="after")
    def _check_sensing(self) -> Self:
        needs = {
            f"objective={self.objective}": self.criterion.measure == "gain_fraction",
            "min_gain_fraction": bool(self.min_gain_fraction),
            "min_gain_dbm": self.min_gain_dbm is not None,
            "max_track_error_deg": self.tracks_targets,
            "radar_beams": self.radar_beams is not None,
        }
        for name in (name for name, is_set in needs.items() if is_set and not self.n_targets):
            raise ValueError(
                f"{name} needs a target, but n_targets is 0. Add a target, or leave out {name}"
            )
        return self

    @model_validator(mode="after")
    def _check_traffic(self) -> Self:
        if self.has_traffic and (self.objective != "sum_rate" or self.user_weights):
            name = "user_weights" if self.objective == "sum_rate" else f"objective={self.objective}"
            raise ValueError(
                f"With traffic_load, the objective is on-time delivery, so {name} cannot apply. "
                "Leave it out, or set traffic_load to None"
            )
        if self.has_traffic and self.shown_ranges:
            raise ValueError(
                f"With traffic_load and at_least or at_most, {', '.join(self.shown_ranges)} cannot "
                "vary. Give a fixed value"
            )
        if 0 < self.idle_blocks < 1:
            raise ValueError("idle_blocks must be at least 1, or 0 for sources that are always on")
        if self.averages_gain and self.min_gain_dbm is not None:
            raise ValueError(
                "gain_memory averages gain fractions. Give min_gain_fraction in place of "
                "min_gain_dbm, or set gain_memory to 0"
            )
        return self

    @model_validator(mode="after")
    def _check_feedback(self) -> Self:
        others = {"csi_delay": self.csi_delay, "csi_error_db": self.csi_error_db is not None}
        others["history"] = self.history > 1
        for name in (name for name, is_set in others.items() if is_set and self.has_feedback):
            raise ValueError(
                "With feedback_error_db the transmitter gets no estimates of the users' channels, "
                f"so {name} cannot apply. Leave out either feedback_error_db or {name}"
            )
        return self

    @model_validator(mode="after")
    def _check_geometry(self) -> Self:
        if self.sector_deg[1] > 180:
            raise ValueError("sector_deg must lie within 0 to 180, the side that the TRIS faces")
        for kind in ("user", "target", "clutter"):
            if getattr(self, f"{kind}_distance")[0] < 1:
                raise ValueError(
                    f"{kind}_distance must be at least 1 m, the reference distance of the path loss"
                )
            for x, y, *_ in getattr(self, f"{kind}_positions") or ():
                if y < 0 or not 1 <= math.hypot(x, y) <= 1e15:
                    raise ValueError(
                        f"{kind}_positions has ({x:g}, {y:g}). "
                        "Give a point in front of the TRIS (y >= 0), at least 1 m away"
                    )
        return self

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        if "noise_dbm" in self.ranges and isinstance(self.noise_dbm, tuple):
            raise ValueError(
                "vary draws one noise_dbm for all users. Do not also give noise_dbm as a list"
            )
        for end in range(2 if self.vary else 0):
            try:
                self.replace(vary=None, **{name: ends[end] for name, ends in self.ranges.items()})
            except InputError as error:
                raise ValueError(f"In vary: {str(error).rstrip('.')}") from None
        return self

    @model_validator(mode="after")
    def _check_observed(self) -> Self:
        for name in self.hidden_draws.keys() - self.shown_ranges.keys():
            raise ValueError(
                f"{name} is in vary but not in observed_ranges. Add it to observed_ranges"
            )
        for name in self.shown_ranges.keys() - self.hidden_draws.keys():
            if not (is_limit_key(name) or name in _LEVELS) or self.is_compiled:
                raise ValueError(
                    f"{name} cannot be observed in this problem. Remove it from observed_ranges"
                )
            if not isinstance(self.value_of(name), int | float):
                raise ValueError(
                    f"{name} is in observed_ranges, so it needs a value. Set it to a single number"
                )
        return self


TAKEN_NAMES.update(dir(Scenario), Scenario.model_fields)


def suggest_setting(name: str, keywords: Iterable[str] = ()) -> str:
    """Return a hint at what was meant by the unknown `name`: a setting, or one of `keywords`."""
    if name.startswith("total_power"):
        return (
            "Set power_limit=total, and unit_power_dbm to the total power divided by the number of "
            "units."
        )
    return suggest(name, [*keywords, *Scenario.model_fields, *declared_settings()])


def merge_settings(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """Merge `layers` of settings. Later layers override earlier ones, including the gain threshold.

    A layer that removes all targets, or adds the first target, discards the earlier gain
    thresholds. A setting that a layer gives no longer follows the `vary` of an earlier layer.
    `at_least` replaces the earlier lower limits, while a key such as "at_least.rate" changes only
    that limit.
    """
    merged: dict[str, Any] = {}
    for layer in layers:
        switches = "n_targets" in layer and _has_no_target(layer) != _has_no_target(merged)
        sets_gain = switches or any(layer.get(name) is not None for name in MIN_GAIN.settings)
        replaced = (*layer, *MIN_GAIN.settings * sets_gain)
        merged = _without(merged, replaced)
        if isinstance(merged.get("vary"), Mapping):
            merged["vary"] = _without(dict(flat_ranges(merged["vary"])), replaced)
        merged.update(layer)
    return merged


def field_of(name: str) -> str:
    """Return the field of `Scenario` that the setting `name` changes."""
    if is_limit_key(name):
        return name.partition(".")[0]
    return "measure_settings" if name not in TAKEN_NAMES and name in declared_settings() else name


def _without(settings: Mapping[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {k: v for k, v in settings.items() if k not in names and field_of(k) not in names}


def _with_parts_in_fields(settings: dict[str, Any]) -> dict[str, Any]:
    """Return `settings` with keys such as "at_least.rate" and "circuit_power_dbm" in fields."""
    if parts := [key for key in settings if field_of(key) == "measure_settings" != key]:
        own = {name: settings.pop(name) for name in parts}
        settings["measure_settings"] = check_settings(settings.get("measure_settings") or {}) | own
    for key in list(filter(is_limit_key, settings)):
        side, _, name = key.partition(".")
        others = check_limits(side, settings.get(side)) or {}
        settings[side] = {**others, measure_name(name): settings.pop(key)}
    return settings


def _has_no_target(settings: Mapping[str, Any]) -> bool:
    return plain(settings.get("n_targets")) in (0, "0")


def _explain(error: ValidationError, settings: Mapping[str, Any]) -> str:
    """Return the most specific of pydantic's complaints about the first bad field."""
    complaints = error.errors()
    place = complaints[0]["loc"][:1]
    about_field = [each for each in complaints if each["loc"][:1] == place]
    complaint = max(about_field, key=lambda each: not each["type"].endswith("_type"))
    message = complaint["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if not place or isinstance(complaint.get("ctx", {}).get("error"), InputError):
        return f"{message.rstrip('.')}."
    return f"{place[0]} cannot be {plain(settings[str(place[0])])!r}: {message}."
