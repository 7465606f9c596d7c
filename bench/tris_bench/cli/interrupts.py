"""Making Ctrl-C end a command promptly.

Python raises KeyboardInterrupt only between two lines of Python, and a compiled solver may run for
minutes. The signal also reaches a wakeup socket at once, so a second thread can end the process.
"""

import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from rich.console import Console

from tris_gym.utils.stopping import exit_now

INTERRUPTED = 130  # the exit code that shells give to Ctrl-C
GRACE_SECONDS = 2.0  # for the command to stop by itself


@contextmanager
def ending_on_interrupt() -> Iterator[None]:
    """End the process if the block is still running `GRACE_SECONDS` after a Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():  # Only that one gets signals.
        yield
        return
    signals, wakeup = socket.socketpair()
    pressed, finished = threading.Event(), threading.Event()
    watcher = threading.Thread(target=_watch, args=(signals, pressed, finished), daemon=True)
    wakeup.setblocking(False)
    before = signal.set_wakeup_fd(wakeup.fileno())
    watcher.start()
    try:
        yield
    except Exception:
        if not pressed.is_set():
            raise
        sys.exit(INTERRUPTED)  # numba turns a KeyboardInterrupt into a SystemError.
    finally:
        signal.set_wakeup_fd(before)
        finished.set()
        wakeup.close()


def _watch(signals: socket.socket, pressed: threading.Event, finished: threading.Event) -> None:
    with signals:
        while (numbers := signals.recv(64)) and signal.SIGINT not in numbers:
            pass
        if not numbers:
            return
        pressed.set()
        if not finished.wait(GRACE_SECONDS):
            with suppress(OSError):
                Console(stderr=True).show_cursor()  # A progress bar hides it.
                print(file=sys.stderr, flush=True)
            exit_now(INTERRUPTED)
