"""Drivers for the Kea 2 (through Prospa's job folder) and the Opsens probe."""
