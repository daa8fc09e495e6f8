"""The errors that every package raises on purpose. Each names a cause and a remedy."""


class TietaError(Exception):
    """A failure that is explained to the user, without a traceback."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(cause, remedy)
        self.cause = cause
        self.remedy = remedy

    def __str__(self) -> str:
        return f"{self.cause}\n{self.remedy}".strip()


class InputError(TietaError):
    """The user's mistake: a wrong file, flag or setting."""


class DeviceError(TietaError):
    """A fault of the bench: spectrometer, probe, share or disk."""
