"""Open users' files, however they were saved."""
