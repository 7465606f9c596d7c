"""Targets whose directions are known only from their echoes."""
