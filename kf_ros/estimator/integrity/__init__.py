"""Which sources are believed now, and why: docs/integrity.md. Nothing else decides that.

`contest` weighs a leader against one challenger for each fault. Each is an `explanation`, which
`fusion` gives the measurements and `likelihood` charges for them. `monitor` says when challengers
must be awake. `cover` turns them into the published covariance, and `accusation` into findings.
"""
