"""Pictures of the environment. All but `snapshot` load matplotlib."""
