"""Text and TOML files, read as people save and type them."""
