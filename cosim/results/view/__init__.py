"""`evcosim view`: runs as one interactive HTML file that needs no network."""
