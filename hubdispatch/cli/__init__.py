"""The commands. They parse their arguments, call `bootstrap` or a study, and print."""
