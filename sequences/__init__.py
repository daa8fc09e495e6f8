"""What will be played: protocols, timing rules, design, limits, pulse tables, Prospa text."""
