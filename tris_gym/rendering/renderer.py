"""From snapshots to frames, returned or shown."""

from tris_gym.model.scenario import Scenario
from tris_gym.rendering.picture import Frame, Picture
from tris_gym.rendering.snapshot import Snapshot
from tris_gym.rendering.window import Window
from tris_gym.utils.errors import choose

_HAS_WINDOW = {"human": True, "rgb_array": False}


class Renderer:
    """Draws the blocks of one `scenario`. A frame depends on its snapshot alone.

    `mode` is "rgb_array" or "human". Without a display, "human" logs one line and draws nothing.
    """

    def __init__(self, scenario: Scenario, mode: str = "rgb_array") -> None:
        self._scenario = scenario
        self._window = Window() if choose("render_mode", mode, _HAS_WINDOW) else None
        self._picture: Picture | None = None

    def use(self, scenario: Scenario) -> None:
        """Draw the blocks of another `scenario` from now on, in the same window."""
        if scenario is not self._scenario:
            self._scenario, self._picture = scenario, None

    def draw(self, snapshot: Snapshot) -> Frame | None:
        """Return a new (height, width, 3) array, or show it in the window and return None."""
        if self._window is None:
            return self._frame(snapshot)
        if self._window.is_open:
            self._window.show(self._frame(snapshot))
        return None

    def close(self) -> None:
        self._picture = None
        if self._window is not None:
            self._window.close()

    def _frame(self, snapshot: Snapshot) -> Frame:
        if self._picture is None:
            self._picture = Picture(self._scenario)
        return self._picture.draw(snapshot)
