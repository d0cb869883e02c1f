"""Named changes to real streets against today, and what each street is worth."""
