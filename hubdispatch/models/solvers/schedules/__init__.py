"""Dynamic programmes that propose when units run. They know the compiled model alone."""
