"""Geometry on integer codes: metrics, ball sizes, uniform draws and neighbours. Internal."""
