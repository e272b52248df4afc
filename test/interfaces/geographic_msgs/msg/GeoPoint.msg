float64 latitude   # degrees north
float64 longitude  # degrees east
float64 altitude   # metres above the WGS 84 ellipsoid
