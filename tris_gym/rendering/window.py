"""The window of the "human" mode."""

import logging
import time

import numpy as np

from tris_gym.rendering.picture import Frame
from tris_gym.rendering.snapshot import FRAMES_PER_SECOND
from tris_gym.rendering.style import BACKGROUND, DPI, HEIGHT, WIDTH

_PERIOD = 1 / FRAMES_PER_SECOND  # [s]


class Window:
    """Shows frames no faster than `render_fps`. Once it is closed, the episode runs on unseen."""

    def __init__(self) -> None:
        from matplotlib import pyplot

        self._pyplot, self._due, self.is_open = pyplot, 0.0, True
        self._figure = pyplot.figure(figsize=(WIDTH / DPI, HEIGHT / DPI), facecolor=BACKGROUND)
        axes = self._figure.add_axes((0, 0, 1, 1))
        axes.set_axis_off()
        self._image = axes.imshow(np.zeros((HEIGHT, WIDTH, 3), np.uint8))
        manager = self._figure.canvas.manager
        if manager is None or self._figure.canvas.required_interactive_framework is None:
            # Not an error or a warning: Gymnasium's checker tries every mode, on servers too.
            logging.getLogger(__name__).warning(
                'render_mode="human" shows nothing, because matplotlib\'s backend %s has no window.'
                ' Use a display with Tk or Qt, or render_mode="rgb_array".',
                pyplot.get_backend(),
            )
            self.close()
        else:
            manager.set_window_title("tris-gym")
            self._figure.canvas.mpl_connect("close_event", self._on_close)
            manager.show()

    def show(self, frame: Frame) -> None:
        self._image.set_data(frame)
        time.sleep(max(0.0, self._due - time.monotonic()))
        self._due = time.monotonic() + _PERIOD
        self._figure.canvas.draw_idle()
        self._figure.canvas.flush_events()

    def close(self) -> None:
        self.is_open = False
        self._pyplot.close(self._figure)

    def _on_close(self, event: object) -> None:
        self.is_open = False
