"""What a Python program holds: monitors, books, readings and alerts. Nothing here does I/O."""
