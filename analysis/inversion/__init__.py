"""From one decay to D_inst(t) with its band, and to what follows from that curve."""
