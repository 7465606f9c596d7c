"""What a problem can maximise. Other code asks an `Objective`, or keeps a table by its name."""

from typing import Literal, NamedTuple

from tris_gym.model.constraints import MIN_GAIN, MIN_RATE, Constraint

ObjectiveName = Literal["sum_rate", "gain", "max_min_rate"]
WEIGHTED_SUM_RATE, LOWEST_GAIN_FRACTION, LOWEST_RATE = range(3)


class Objective(NamedTuple):
    name: ObjectiveName
    code: int  # which formula `measure` takes
    threshold: Constraint  # what it is traded against
    title: str
    quantity: str  # what `Metrics.objective` holds, with its unit
    decimals: int  # that it is shown with
    value_unit: str  # of `Metrics.value`

    @property
    def is_rate(self) -> bool:
        """Whether it is in bit/s/Hz, and so takes the users' weights."""
        return self.value_unit == "bit/s/Hz"


OBJECTIVES: dict[str, Objective] = {
    # sum_k c_k log2(1 + SINR_k): the paper's problem P0.
    "sum_rate": Objective(
        "sum_rate", WEIGHTED_SUM_RATE, MIN_GAIN, "sum rate", "sum rate [bit/s/Hz]", 2, "bit/s/Hz"
    ),
    # min_t ||h_t^H W||^2 over its maximum: the paper's problem P1.
    "gain": Objective(
        "gain", LOWEST_GAIN_FRACTION, MIN_RATE, "sensing gain", "gain fraction", 4, "W"
    ),
    # min_k log2(1 + SINR_k) / c_k, over the users with a weight c_k.
    "max_min_rate": Objective(
        "max_min_rate",
        LOWEST_RATE,
        MIN_GAIN,
        "lowest rate",
        "lowest rate [bit/s/Hz]",
        3,
        "bit/s/Hz",
    ),
}
