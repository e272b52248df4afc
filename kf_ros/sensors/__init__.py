"""From the fields of a message to a checked measurement, or to the reason there is none."""
