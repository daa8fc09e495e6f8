"""Prospa's built-in commands."""

from hardware_sim.prospa.commands import data_files, file_system, language, lists, maths, sequence

BUILT_INS = {
    **data_files.commands,
    **file_system.commands,
    **language.commands,
    **lists.commands,
    **maths.commands,
    **sequence.commands,
}
