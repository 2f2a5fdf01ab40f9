"""Reading a TOML config as people save and type it. Internal."""
