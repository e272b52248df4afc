"""Which sources are believed now, and why. Nothing else decides that.

`judge` gates each measurement and keeps score in `monitor`. On an alarm, `inquiry` replays the
recent past with one suspect left out at a time, and adopts the first replay in which the rest
agree. `recovery` is the last resort for a filter that its only reference keeps contradicting.
"""
