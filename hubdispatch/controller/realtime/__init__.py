"""Control between the steps: the `Corrector` reads the meters, and `correct` moves the units."""
