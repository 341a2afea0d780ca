"""Programs that also run on released code. Each stands alone: it imports nothing from the tests or the scripts."""
