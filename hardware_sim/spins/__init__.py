"""From a played scan to the voltage in the coil, by spin physics."""
