"""The porous models: their equations as programs, and the stepper that runs them."""
