"""Changes of branch. Each is held fixed during a step, and the step ends where one changes."""
