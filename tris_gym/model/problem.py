"""One fading block as an optimisation problem, with no environment around it."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tris_gym.measures import Block
from tris_gym.measures.base import Settings, check_settings
from tris_gym.measures.probing import Sizes
from tris_gym.measures.settings import TAKEN_NAMES, USUAL_ECHO_GAIN_DB, USUAL_SPACING, Setting
from tris_gym.model.constraints import (
    CONSTRAINTS,
    MIN_GAIN,
    MIN_RATE,
    Limit,
    check_limits,
    check_report,
    limit_keys,
    make_limit,
)
from tris_gym.model.fields import plain, split_shape
from tris_gym.model.goal import Goal, make_goal, reads_weights, settings_read
from tris_gym.model.hardware import MOST_PHASE_BITS, hardware_name, make_hardware
from tris_gym.model.metrics import Metrics, Rules, make_block, make_rules, measure, to_metrics
from tris_gym.model.objectives import Objective, find_objective
from tris_gym.model.scaled import ScaledProblem
from tris_gym.model.transmitter import PowerLimitName, TotalPowerLimit, Transmitter, UnitPowerLimit
from tris_gym.utils.arrays import ComplexArray, FloatArray
from tris_gym.utils.errors import InputError, InputWarning
from tris_gym.utils.saving import STATE_VERSION, version_of


class Problem:
    """Choose beamformers W (units, users + radar_beams) [sqrt(W)] for one block, in SI units.

    Args:
        channels: (units, users), with y_k = h_k^H x.
        targets: (units,) or (units, targets), in the same convention. None means no sensing.
        unit_power: the power limit of each unit [W], as in a TRIS.
        noise_power: one value, or one per user [W].
        objective: "sum_rate" maximises the weighted sum rate with every gain >= `min_gain`. "gain"
            maximises the lowest gain fraction with every rate >= `min_rate`. "max_min_rate"
            maximises the lowest ratio of rate to weight, with every gain >= `min_gain`. The name of
            any measure optimises its worst entry, with every gain >= `min_gain`.
        min_gain: one value, or one per target [W]; none by default. The objective "gain" ignores
            it.
        min_rate: one value, or one per user [bit/s/Hz]. Only the objective "gain" uses it.
        weights: one per user; 1 by default. A user with a weight of zero is ignored.
        radar_beams: the number of radar beams. The default is one per target, which loses nothing
            for "sum_rate", "gain" and "max_min_rate".
        clutter: (units,) or (units, clutter), directions in which the gain is capped.
        max_clutter_gain: one cap, or one per clutter direction [W].
        total_power: in place of `unit_power`, the limit on the total power of all units [W].
        at_least, at_most: further constraints on measures, such as {"rate": 4}, under any
            objective. Give one bound for all entries of a measure, or one bound per entry.
        report: further measures to put into `Metrics.measures`.
        array: the numbers of horizontal and vertical units, for a measure that needs them, such as
            "crb_deg".
        spacing, echo_gain_db: as in `Scenario`, for such measures.
        phase_bits: if given, each phase of W is rounded to this many bits when it is radiated.
        hardware: a name from `register_hardware`, whose function is applied to the beams after that
            rounding.
        **measure_settings: the settings that measures declare, such as `circuit_power_dbm`.

    Solving or evaluating the problem warns about any argument that the objective ignores.
    """

    def __init__(
        self,
        channels: ArrayLike,
        targets: ArrayLike | None = None,
        unit_power: float | None = None,
        noise_power: ArrayLike | None = None,
        objective: str = "sum_rate",
        min_gain: ArrayLike | None = None,
        min_rate: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        radar_beams: int | None = None,
        clutter: ArrayLike | None = None,
        max_clutter_gain: ArrayLike | None = None,
        total_power: float | None = None,
        at_least: Mapping[str, Any] | None = None,
        at_most: Mapping[str, Any] | None = None,
        report: Sequence[str] | None = None,
        array: tuple[int, int] | None = None,
        spacing: float = USUAL_SPACING,
        echo_gain_db: float = USUAL_ECHO_GAIN_DB,
        phase_bits: int | None = None,
        hardware: str | None = None,
        **measure_settings: float,
    ) -> None:
        self.measure_settings = check_settings(measure_settings)
        self.channels = _columns("channels", channels)
        self.n_units, self.n_users = self.channels.shape
        self.targets = _columns("targets", targets, self.n_units, optional=True)
        self.clutter = _columns("clutter", clutter, self.n_units, optional=True)
        self.n_targets, self.n_clutter = self.targets.shape[1], self.clutter.shape[1]
        self.radar_beams = _count_radar_beams(radar_beams, self.n_targets)
        self.n_beams = self.n_users + self.radar_beams

        self.criterion: Objective = find_objective(objective)
        self.objective, self.report = self.criterion.name, check_report(report)
        self.at_least = check_limits("at_least", at_least)
        self.at_most = check_limits("at_most", at_most)
        if not self.n_targets:
            _check_no_sensing(self.objective, min_gain)
        # The three compiled problems require their threshold, because omitting it is a common
        # mistake.
        needed = self.criterion.threshold if self.is_compiled and self.n_targets else None
        min_rate = 0.0 if min_rate is None and needed != MIN_RATE else min_rate
        min_gain = 0.0 if min_gain is None and needed != MIN_GAIN else min_gain
        self.unit_power, self.total_power = _power_limits(unit_power, total_power)
        self.power: Transmitter = (
            UnitPowerLimit(self.unit_power)
            if self.total_power is None
            else TotalPowerLimit(self.total_power / self.n_units)
        )
        self.noise_power = _amounts("noise_power", noise_power, self.n_users, positive=True)
        self.min_gain = _amounts("min_gain", min_gain, self.n_targets)
        self.min_rate = _amounts("min_rate", min_rate, self.n_users)
        self.weights = _amounts("weights", 1.0 if weights is None else weights, self.n_users)
        if self.objective == "max_min_rate" and not self.weights.any():
            raise InputError(
                "All weights are zero, so the lowest rate is undefined. Give at least one user a "
                "positive weight."
            )
        if max_clutter_gain is None and not self.n_clutter:
            max_clutter_gain = ()
        self.max_clutter_gain = _amounts(
            "max_clutter_gain", max_clutter_gain, self.n_clutter, positive=True
        )

        self.array = _check_array(array, self.n_units)
        self.spacing = _SPACING.check("spacing", spacing)
        self.echo_gain_db = _ECHO_GAIN.check("echo_gain_db", echo_gain_db)
        self.phase_bits, self.hardware = _check_bits(phase_bits), hardware_name(hardware)
        shape = self.n_units, self.n_beams
        self._hardware = make_hardware(self.phase_bits, self.hardware, shape)

        posed = self.criterion, limit_keys(self), self.report, sizes_of(self)
        self.goal: Goal | None = make_goal(*posed)
        unread = {self.criterion.unread.name: getattr(self, self.criterion.unread.name).any()}
        unread["weights"] = (self.weights != 1).any() and not reads_weights(*posed)
        unread |= {name: name not in settings_read(*posed) for name in measure_settings}
        self._unread = tuple(filter(unread.get, unread))

        links = np.concatenate([self.channels, self.targets, self.clutter], axis=1)
        self._links = np.array(links.T[None], order="C")
        self._peaks = self.power.max_gains(self._links[0, self.n_users :])
        if not (self._peaks.all() and np.isfinite(self._peaks).all()):
            raise InputError(
                "A column of targets or clutter is all zero or overflows, so it has no direction. "
                "Set each column to a steering vector times its path gain."
            )

    @property
    def power_limit(self) -> PowerLimitName:
        """The kind of power limit: "unit" or "total".

        With a total limit, `power.unit_power` is the mean power per unit.
        """
        return self.power.name

    @property
    def constraints(self) -> dict[str, FloatArray]:
        """The active constraints, apart from the power limit.

        The keys are argument names, or names like "at_least.rate".
        """
        own = {name: each for name in CONSTRAINTS if (each := self._in_force(name)).any()}
        return own | {key: np.atleast_1d(each) for key, each in limit_keys(self).items()}

    @property
    def is_compiled(self) -> bool:
        """Whether the compiled kernels support the objective and every limit."""
        return self.criterion.code is not None and not (self.at_least or self.at_most)

    @property
    def limits(self) -> list[Limit]:
        """The constraints in `constraints`, each expressed as a `Limit` on a measure."""
        rules = self._rules()
        bounds = self._min_fractions(), rules.min_rates, rules.max_clutter_fractions
        own = zip(CONSTRAINTS.values(), bounds, strict=True)
        found = [make_limit(constraint.key, each) for constraint, each in own if each.any()]
        return found + list(self.goal.limits.values() if self.goal else ())

    @property
    def block(self) -> Block:
        """This problem as the input of a measure: a `Block` with a batch size of 1."""
        block = make_block(self._links.copy(), self._rules())
        return dataclasses.replace(block, settings=sizes_of(self).settings)

    @property
    def max_gains(self) -> FloatArray:
        """The maximum gain [W] of each target when it is served alone, shape (targets,)."""
        return self._peaks[: self.n_targets].copy()

    @property
    def max_gain(self) -> float:
        """The maximum gain [W] of the target. With several targets, the smallest such maximum."""
        return float(self.max_gains.min()) if self.n_targets else 0.0

    def evaluate(self, beamformers: ArrayLike) -> Metrics:
        """Return the metrics of `beamformers`, after any hardware impairments.

        Beamformers that exceed the power limit are infeasible.
        """
        self.warn_of_unread()
        beams = check_beamformers(beamformers, (self.n_units, self.n_beams))
        rules = self._rules()
        table = measure(self._links, beams[None], self._min_fractions()[None], rules)
        return to_metrics(table[0], rules, self.n_targets)

    def radiate(self, beamformers: ArrayLike) -> ComplexArray:
        """Return the beams that leave the surface, after `phase_bits` and `hardware`."""
        beams = check_beamformers(beamformers, (self.n_units, self.n_beams))
        return self._hardware.radiate(beams[None])[0] if self._hardware else beams

    def warn_of_unread(self) -> None:
        """Warn about each given argument that the objective ignores."""
        for name in self._unread:
            line = f"{name} has no effect with objective={self.objective}, so it is not applied."
            cure = ' To limit the rates, use at_least={"rate": ...}.' * (name == MIN_RATE.name)
            warnings.warn(line + cure, InputWarning, stacklevel=1)

    def scaled(self) -> ScaledProblem:
        """Return the problem in dimensionless form. Solvers are unreliable on raw amplitudes."""
        rules = self._rules()
        scales = np.sqrt(rules.unit_power / self._peaks)
        return ScaledProblem(
            channels=self.channels * np.sqrt(rules.unit_power / self.noise_power),
            targets=self.targets * scales[: self.n_targets],
            clutter=self.clutter * scales[self.n_targets :],
            weights=rules.weights,
            min_rates=rules.min_rates,
            min_fractions=self._min_fractions(),
            max_clutter_fractions=rules.max_clutter_fractions,
            n_beams=self.n_beams,
            objective=self.objective,
            power_limit=self.power_limit,
        )

    def replace(self, **changes: Any) -> "Problem":
        """Return a copy with some of the constructor's arguments changed.

        Giving one kind of power limit removes the other. `targets=None` also removes the gain
        thresholds and the radar beams.
        """
        kept = {name: getattr(self, name) for name in _ARGUMENTS}
        kept |= self.measure_settings
        if changes.get("unit_power") is not None or changes.get("total_power") is not None:
            kept |= {"unit_power": None, "total_power": None}
        if "targets" in changes and (changes["targets"] is None or not self.n_targets):
            kept |= {"min_gain": None, "radar_beams": None}
        changed = Problem(**(kept | changes))
        # The threshold of an earlier objective is kept for a change back, and needs no warning.
        changed._unread = tuple(n for n in changed._unread if n in (*changes, *self._unread))
        return changed

    def __repr__(self) -> str:
        return (
            f"Problem({self.objective}, {self.n_units} units, {self.n_users} users, "
            f"{self.n_targets} targets, {self.n_clutter} clutter, {self.power_limit} power)"
        )

    def __getstate__(self) -> dict[str, Any]:
        """Store the arguments, and any attributes that a user has added."""
        derived = {"criterion", "power", "goal", *("n_" + each for each in Sizes._fields)}
        kept = {k: v for k, v in vars(self).items() if k not in derived and k[0] != "_"}
        return kept | {"format_version": STATE_VERSION, "unread": self._unread}

    def __setstate__(self, state: dict[str, Any]) -> None:
        version_of("Problem", state)  # Both versions hold the arguments under their names.
        vars(self).update({k: v for k, v in state.items() if k not in ("format_version", "unread")})
        arguments = {name: state[name] for name in _ARGUMENTS if name in state}
        Problem.__init__(self, **arguments, **state.get("measure_settings", {}))
        self._unread = state.get("unread", ())

    def _in_force(self, threshold: str) -> FloatArray:
        return getattr(self, threshold) * (threshold != self.criterion.unread.name)

    def _min_fractions(self) -> FloatArray:
        return self._in_force("min_gain") / self.max_gains

    def _rules(self) -> Rules:
        caps = self.max_clutter_gain / self._peaks[self.n_targets :]
        arrays = self.noise_power.copy(), self.weights.copy(), self._in_force("min_rate"), caps
        return make_rules(self.power, self.criterion, self.goal, self._hardware, *arrays)


_ARGUMENTS = tuple(Problem.__init__.__annotations__)[:-2]  # without the settings and the return
_SPACING = Setting(USUAL_SPACING, above=0)
_ECHO_GAIN = Setting(USUAL_ECHO_GAIN_DB, above=-301, at_most=300)
TAKEN_NAMES.update(_ARGUMENTS)


def sizes_of(posed: Any) -> Sizes:
    """Return the sizes and the measures' settings of a `Problem` or a `Scenario`."""
    settings = Settings(spacing=posed.spacing, echo_gain_db=posed.echo_gain_db)
    settings.update({"array": posed.array} if posed.array else {}, **posed.measure_settings or {})
    counts = posed.n_units, posed.n_users, posed.n_targets, posed.n_clutter, posed.n_beams
    return Sizes(*counts, settings)


def check_beamformers(beamformers: ArrayLike, shape: tuple[int, ...]) -> ComplexArray:
    """Return a copy of `beamformers` as a finite complex array of `shape`."""
    beams = _finite("beamformers", beamformers, complex)
    if beams.shape != shape:
        raise InputError(
            f"beamformers has shape {beams.shape}, but this problem needs {shape}: "
            "one row per unit, and one column per user and then per radar beam."
        )
    return beams


def _finite(name: str, values: ArrayLike, dtype: type) -> NDArray[Any]:
    try:
        if dtype is float and np.iscomplexobj(values):
            raise TypeError("it is complex")
        array: NDArray[Any] = np.array(values, dtype=dtype, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of {dtype.__name__} numbers: {error}") from None
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise InputError(f"{name} has a NaN or an infinity at {index}. Give finite numbers.")
    return array


def _columns(
    name: str, values: ArrayLike | None, n_units: int | None = None, optional: bool = False
) -> ComplexArray:
    """Return links as a read-only (units, count) matrix; a vector is one column."""
    matrix = _finite(name, np.zeros((n_units or 0, 0)) if values is None else values, complex)
    if matrix.ndim == 1:
        matrix = matrix[:, None]
    if matrix.ndim != 2 or n_units not in (None, len(matrix)) or not (matrix.size or optional):
        raise InputError(
            f"{name} has shape {matrix.shape}. Give ({n_units or 'units'}, count): "
            "one row per unit, and at least one column."
        )
    matrix.flags.writeable = False
    return matrix


def _amounts(name: str, values: ArrayLike | None, count: int, positive: bool = False) -> FloatArray:
    """Return `count` read-only amounts; a single one is repeated."""
    if values is None:
        raise InputError(f"This problem needs {name}. Give it as a keyword.")
    amounts = _finite(name, values, float).ravel()
    if amounts.size not in (1, count):
        choice = f", or {count}" if count > 1 else ""
        raise InputError(f"{name} has {amounts.size} values. Give one value{choice}.")
    if (amounts <= 0 if positive else amounts < 0).any():
        least = "above zero" if positive else "of zero or more"
        raise InputError(f"{name} is {values}. Give values {least}, in linear units and not dB.")
    amounts = amounts.repeat(count) if amounts.size == 1 else amounts
    amounts.flags.writeable = False
    return amounts


def _power_limits(unit_power: float | None, total_power: float | None) -> tuple[Any, Any]:
    """Return both, of which one is None."""
    if (unit_power is None) == (total_power is None):
        raise InputError(
            f"unit_power and total_power are both {'missing' if unit_power is None else 'given'}. "
            "Give exactly one of them: unit_power limits each unit, and total_power limits their "
            "sum [W]."
        )
    if total_power is None:
        return float(_amounts("unit_power", unit_power, 1, positive=True)[0]), None
    return None, float(_amounts("total_power", total_power, 1, positive=True)[0])


def _check_array(array: Any, n_units: int) -> tuple[int, int] | None:
    if array is None:
        return None
    with suppress(TypeError, ValueError):
        across, up = map(int, split_shape(plain(array)))
        if across > 0 and across * up == n_units:
            return across, up
    raise InputError(
        f"array is {array!r}, but the channels have {n_units} units. Give the numbers of "
        f"horizontal and vertical units, such as ({n_units}, 1) for a line."
    )


def _check_bits(bits: Any) -> int | None:
    if isinstance(bits, bool) or plain(bits) not in (None, *range(1, MOST_PHASE_BITS + 1)):
        raise InputError(
            f"phase_bits is {bits!r}. Give a whole number from 1 to {MOST_PHASE_BITS}, or None."
        )
    return bits and int(bits)


def _check_no_sensing(objective: str, min_gain: ArrayLike | None) -> None:
    if objective == "gain":
        raise InputError('objective="gain" needs a target. Give targets, or another objective.')
    if min_gain is not None and _finite("min_gain", min_gain, float).any():
        raise InputError(
            "min_gain is set, but there is no target. Give targets, or leave out min_gain."
        )


def _count_radar_beams(radar_beams: int | None, n_targets: int) -> int:
    if radar_beams is None:
        return n_targets
    if radar_beams and not n_targets:
        raise InputError(
            "radar_beams is set, but there is no target. Give targets, or leave out radar_beams."
        )
    if radar_beams != int(radar_beams) or radar_beams < n_targets:
        raise InputError(
            f"radar_beams is {radar_beams}. Give a whole number, at least one per target "
            f"({n_targets})."
        )
    return int(radar_beams)
