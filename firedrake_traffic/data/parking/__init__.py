"""Read where cars may park, and on what terms."""
