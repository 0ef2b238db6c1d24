import pytest


class Clock:
    """Stands still until a test moves it. Adding to `step_s` sets it, as NTP would."""

    now, step_s = 1000.0, 0.0

    def __init__(self, unix):
        self._offset = round(unix) - self.now

    def monotonic(self):
        return self.now

    def time(self):
        return self.now + self._offset + self.step_s


@pytest.fixture
def clock(monkeypatch):
    """The clock that recordings go by."""
    import time

    monkeypatch.setattr("edge.survey.recording.time", clock := Clock(time.time()))
    return clock
