"""Pictures of the environment, and the style of figures. All but `snapshot` load matplotlib."""
