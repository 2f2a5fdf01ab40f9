"""The thorough part of the adaptive method: models choose every point. Internal."""
