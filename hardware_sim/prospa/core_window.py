"""The window that runs experiments: its buttons, and Expert's objects behind them."""

import numpy as np

from hardware_sim.prospa.command_set import CommandSet
from hardware_sim.prospa.errors import MacroAborted, MacroError
from hardware_sim.prospa.frames import Frame, ProspaState
from hardware_sim.prospa.values import FALSE, TRUE, CoreObject, Value, truth

_WINDOW_NUMBER = 1


def expert_objects() -> dict[str, CoreObject]:
    """Expert's global objects, as they are when it starts."""
    return {name: CoreObject(name) for name in ("gSeq", "gFX3", "gExpt", "gData", "gView")}


class ExperimentWindow:
    """Its buttons reach a macro only while it is the selected window, as it is after Run."""

    def __init__(self, interpreter: ProspaState) -> None:
        self.connected = True  # to the Kea
        self.waits_before_first_scan = False  # Expert's `useStartDelay`, which only Run resets
        self._interpreter = interpreter
        objects = expert_objects()
        self._flags = objects["gExpt"].members
        self._flags.update(exptRunning=FALSE, usbError=FALSE)
        if interpreter.is_v322:
            interpreter.window_variables["wvEnableMode"] = "enable"
        else:
            interpreter.globals.update(objects)
        self._set_status("idle")

    def commands(self) -> CommandSet:
        """What macros may ask of the window."""
        return CommandSet.of({
            "keaCtrl:disableButtons": lambda _: self.disable_run(),
            "guiwinnr": self._select,
            "gView->wn": lambda _: np.float32(_WINDOW_NUMBER),
            "gData->connected": lambda _: truth(self.connected),
            "gExpt->exptRunning": lambda _: self._flags["exptRunning"],
            "gExpt->usbError": lambda _: self._flags["usbError"],
            "gExpt->prepareToRunExpt": lambda _: self.disable_run(),
            "gExpt->cleanupAfterExpt": lambda _: self.enable_run(),
        })  # fmt: skip

    @property
    def run_is_enabled(self) -> bool:
        """Whether the operator could start an experiment now."""
        return not self._flags["exptRunning"]

    @property
    def enable_mode(self) -> Value:
        """While this is "disable", the end of a run leaves Run disabled."""
        return self._interpreter.window_variables.get("wvEnableMode")

    @property
    def status(self) -> Value:
        """As the running macro sees it: "running", "stop", "finish" or "idle"."""
        interpreter = self._interpreter
        return interpreter.window_variables["wvExpStatus"] if interpreter.window_is_selected else ""

    def press_abort(self) -> None:
        """Stop the experiment, saving nothing. The button is grey while Run is enabled."""
        if not self.run_is_enabled:
            self._set_status("stop")

    def press_finish(self) -> None:
        """Stop the experiment once its phase cycle is complete. Expert calls this Complete."""
        self._set_status("finish")

    def disable_run(self) -> None:
        """An experiment is about to start."""
        self._flags["exptRunning"] = TRUE
        if not self.connected:
            raise MacroAborted("No connection to the spectrometer.")

    def enable_run(self) -> None:
        """The experiment is over."""
        self._flags["exptRunning"] = FALSE
        self._set_status("idle")

    def note_start(self) -> None:
        """The core is about to call the scan loop."""
        if self._interpreter.window_is_selected:
            self._set_status("running")

    def note_end(self) -> None:
        """Each `backdoor` of V3.22 ends by enabling Run, unless the window's variable forbids."""
        interpreter = self._interpreter
        if interpreter.is_v322 and interpreter.window_variables.get("wvEnableMode") != "disable":
            self._flags["exptRunning"] = FALSE

    def lack_enable_mode(self) -> None:
        """Be a V3.22 without that variable, which is seen only in a later core."""
        del self._interpreter.window_variables["wvEnableMode"]

    def note_usb_error(self) -> None:
        """The core has lost the link to a DSP, and found it again."""
        self._flags["usbError"] = TRUE

    def _set_status(self, status: str) -> None:
        self._interpreter.window_variables["wvExpStatus"] = status

    def _select(self, _: Frame, number: int) -> None:
        if number != _WINDOW_NUMBER:
            raise MacroError(f"the emulator has no window {number}.")
        self._interpreter.window_is_selected = True
