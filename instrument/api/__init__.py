"""What a script, the command line and the console all call. `instrument` gives its names."""

from sequences.errors import DeviceError, InputError

__all__ = ["DeviceError", "InputError"]
