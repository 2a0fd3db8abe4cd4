"""Small scan files in the layout of the Helsinki Tomography Challenge."""

import h5py
import numpy as np
from scipy.io import savemat


def htc_struct(sinogram, angles_deg, **changes):
    parameters = {
        "angles": np.asarray(angles_deg),
        "geometryType": "Cone",
        "distanceSourceOrigin": 200.0,
        "distanceSourceDetector": 400.0,
        "distanceUnit": "mm",
        "pixelSize": 0.25,
        "pixelSizePost": 1.0,
    } | changes
    kept = {name: value for name, value in parameters.items() if value is not None}
    return {"type": "2d", "sinogram": sinogram, "parameters": kept}


def write_v5(path, variables):
    savemat(path, variables, appendmat=False, do_compression=True)
    return path


def write_v73(path, variables):
    def write(group, fields):
        for name, value in fields.items():
            if isinstance(value, dict):
                write(group.create_group(name), value)
            elif isinstance(value, str):
                group[name] = np.array([[ord(letter)] for letter in value], np.uint16)
                group[name].attrs["MATLAB_class"] = np.bytes_("char")
            else:
                group[name] = np.atleast_2d(value).T

    with h5py.File(path, "w", userblock_size=512) as file:
        write(file, variables)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path
