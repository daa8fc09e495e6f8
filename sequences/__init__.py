"""What will be played: protocols, timing rules, design, limits, pulse tables, Prospa text."""

from sequences import forwarding

forwarding.install()
