"""Policies for traffic with deadlines, and the ceiling of a schedule that knows the future."""
