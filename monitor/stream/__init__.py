"""What a Python user holds: monitors, readings and alerts. Nothing here does I/O."""
