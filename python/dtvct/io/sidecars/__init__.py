"""The files beside a scan: its geometry file, angles, poses and logs."""
