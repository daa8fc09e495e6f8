"""An interpreter of Prospa macros, with stand-ins for the vendor's core procedures."""
