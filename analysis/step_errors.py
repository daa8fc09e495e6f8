"""The errors that separate steps have beside their noise, as fractions of their signal.

One train has none of them, since all its echoes come from the same excitation.
"""

USUAL_SCATTER_SD = 0.001  # of whole steps against each other, in measured series
SOUND_SCATTER_SD = 0.003  # up to this, no step is called bad and no repetition unsteady
LARGE_SCATTER_SD = 0.005  # beyond this, a result warns
# Where the noise is known, the inversion finds the scatter itself, among these levels with their
# chances. No step is trusted beyond the lowest, which real pulses allow.
SCATTER_CHANCES = {0.0005: 0.2, 0.001: 0.3, 0.0018: 0.22, 0.0032: 0.15, 0.0056: 0.08, 0.01: 0.05}
# Steps that store along z scatter more about any model: one rate leaves 1.6 % in measured cords.
STORED_SCATTER_CHANCES = {0.003: 0.6, 0.016: 0.4}

FIRST_STEP_SD = 0.025  # the first step of a measured series reads up to 4 % low
DRIFT_SD = 0.005  # from the first step of a cycle to its last
CALIBRATED_GAIN_SD = 0.003  # of a train of two heights, once it is calibrated
