"""The bounds of Carson and Khan, checked on generated systems in exact arithmetic."""
