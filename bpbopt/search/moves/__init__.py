"""Mutation operators, shared by the searches, constraint repair and racing. Internal."""
