"""Rendering off the window's thread. The newest request wins."""

from __future__ import annotations

import threading
from collections import deque

from app.viewer.live.rendering import Rendered, Renderer, View
from app.viewer.rig_state import LiveFrame

_IDLE_S = 1.0


class RenderThread:
    def __init__(self) -> None:
        self._renderer = Renderer()
        self._requests: deque[tuple[LiveFrame, View]] = deque(maxlen=1)
        self._outcomes: deque[Rendered | Exception] = deque(maxlen=1)
        self._woken, self._is_closed = threading.Event(), False
        threading.Thread(target=self._serve, name="live picture", daemon=True).start()

    def request(self, live: LiveFrame, view: View) -> None:
        self._requests.append((live, view))
        self._woken.set()

    def take(self) -> Rendered | Exception | None:
        """The newest outcome, once."""
        return self._outcomes.pop() if self._outcomes else None

    def close(self) -> None:
        self._is_closed = True
        self._woken.set()

    def _serve(self) -> None:
        while not self._is_closed:
            self._woken.wait(_IDLE_S)
            self._woken.clear()
            if self._requests and not self._is_closed:
                try:
                    self._outcomes.append(self._renderer.render(*self._requests.pop()))
                except Exception as error:  # noqa: BLE001 - the window shows it
                    self._outcomes.append(error)
