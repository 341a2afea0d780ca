"""Settings, the same in Python, in TOML and as flags."""
