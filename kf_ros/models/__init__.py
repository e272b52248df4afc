"""The filters, behind the protocol in `kf_ros.models.protocol`."""
