"""End a command promptly on Ctrl-C or SIGTERM, even inside a library that never returns to Python."""

import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

INTERRUPTED = 130
# Time for the command to unwind and save its finished work by itself. The promise to users is two seconds.
_GRACE_SECONDS = 1.0
_ENDINGS = signal.SIGINT, signal.SIGTERM


def _watch(signals: socket.socket, finished: threading.Event) -> None:
    """Python runs a handler only between bytecodes, but it writes the signal's number to this socket at once."""
    while (number := signals.recv(1)) and number[0] not in _ENDINGS:
        continue
    if not number or finished.wait(_GRACE_SECONDS):
        return
    if (files := sys.modules.get(f"{__package__.rpartition('.')[0]}.models.files")) is not None:
        getattr(files, "discard_unfinished", int)()
    # A progress bar hides the cursor.
    os.write(2, b"\x1b[?25h\n" * os.isatty(2) + b"geneswitch: interrupted\n")
    os._exit(INTERRUPTED)


@contextmanager
def interruptible() -> Iterator[None]:
    """Either signal raises KeyboardInterrupt in the block; if that does not end it, the process is ended."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    (listener, speaker), finished, received = socket.socketpair(), threading.Event(), []
    speaker.setblocking(False)

    def interrupt(number: int, _: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    watcher = threading.Thread(target=_watch, args=(listener, finished), daemon=True)
    watcher.start()
    handlers = {number: signal.signal(number, interrupt) for number in _ENDINGS}
    wakeup = signal.set_wakeup_fd(speaker.fileno(), warn_on_full_buffer=False)
    try:
        yield
    except Exception:
        # An interrupted import or compiler may raise something else instead.
        if received:
            raise KeyboardInterrupt from None
        raise
    finally:
        finished.set()
        signal.set_wakeup_fd(wakeup)
        for number, handler in handlers.items():
            signal.signal(number, handler)
        speaker.close()
        watcher.join()
        listener.close()
