"""Dynamic programmes that propose on/off schedules. They read only the compiled model."""
