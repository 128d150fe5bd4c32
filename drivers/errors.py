"""Device errors. Each names its device."""


class DeviceError(Exception):
    """A camera or an SLM could not do what was asked."""

    def __init__(self, device: str, problem: str) -> None:
        super().__init__(device, problem)
        self.device = device
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.device}: {self.problem}"


class DeviceTimeoutError(DeviceError):
    """The device did not answer by the deadline."""


class NoFrameError(DeviceTimeoutError):
    """The camera gave no frame by the deadline."""


class DeviceLostError(DeviceError):
    """The device is closed or unplugged."""


class SettingError(DeviceError, ValueError):
    """The device cannot use this setting or pattern. Its state has not changed."""
