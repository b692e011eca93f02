"""Small case files in other programs' formats, written without the code under test."""

import json

import h5py
import numpy as np
import scipy.io
from scipy import sparse

PRESCRIPTION = """\
- name: PTV
  label: 1
  is_target: Yes
  dose: 60.5 Gy
  constraints:
    - D95 >= 57.5 Gy
    - D5 <= 66 Gy (priority 2)
- name: Rückenmark
  label: 2
  is_target: No
  constraints:
    - Dmax <= 45.5 Gy (hard)
- name: Body
  label: 3
  is_target: No
"""
MATRIX = np.random.default_rng(0).random((12, 3)).round(4)
LABELS = np.repeat([1, 2, 3], 4)

# The CT is 6 by 4 by 3 voxels (x, y, z) of 2 mm, and the dose grid takes every other x.
CT_AXES = (np.arange(6) * 2.0, np.arange(4) * 2.0 + 10, np.arange(3) * 2.0 - 2)
DOSE_AXES = (CT_AXES[0][::2], *CT_AXES[1:])
TARGET_ROWS = [17, 18, 21, 22]  # y + 4 (x + 3 z) for x in 1, 2; y in 1, 2; z = 1.


def plain_folder(folder):
    folder.mkdir(exist_ok=True)
    np.save(folder / "dose_matrix.npy", MATRIX)
    np.save(folder / "voxel_labels.npy", LABELS)
    (folder / "prescription.yaml").write_text(PRESCRIPTION, encoding="utf-8")
    return folder


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def goals(case):
    return {s.name: [str(goal) for goal in s.constraints] for s in case.anatomy}


def cell(*values):
    array = np.empty((1, len(values)), object)
    for at, value in enumerate(values):
        array[0, at] = value
    return array


def term(kind, *parameters, penalty=None):
    package = "DoseConstraints" if kind.startswith("MinMax") else "DoseObjectives"
    entry = {"className": f"{package}.matRad_{kind}", "parameters": cell(*parameters)}
    return entry if penalty is None else entry | {"penalty": penalty}


def ct_box(x, y, z):
    """MATLAB's numbers for a box of CT voxels."""
    cube = np.zeros((4, 6, 3), bool)
    cube[y, x, z] = True
    return np.flatnonzero(cube.ravel(order="F"))[:, None] + 1.0


def cst_row(name, role, indices, priority, *terms):
    return [0.0, name, role, cell(indices), {"Priority": float(priority)}, cell(*terms)]


def grid_struct(axes):
    steps = {name: float(axis[1] - axis[0]) for name, axis in zip("xyz", axes, strict=True)}
    return dict(zip("xyz", axes, strict=True)) | {"resolution": steps}


def matrad_variables(target_terms=None, body_terms=None, extra_rows=()):
    if target_terms is None:
        target_terms = [term("SquaredDeviation", 60.0, penalty=800.0)]
    if body_terms is None:
        body_terms = [term("SquaredOverdosing", 30.0, penalty=100.0)]
    everything = slice(None)
    rows = [
        cst_row("PTV", "TARGET", ct_box(slice(2, 6), slice(1, 3), 1), 1, *target_terms),
        cst_row("Body", "OAR", ct_box(everything, everything, everything), 3, *body_terms),
        *extra_rows,
    ]
    matrix = sparse.csc_array(np.random.default_rng(1).random((36, 4)))
    rays = [{"rayPos_bev": np.array([x, 0.0, 5.0])} for x in (-5.0, 5.0)]
    return {
        "cst": np.vstack([cell(*row) for row in rows]),
        "ct": grid_struct(CT_AXES) | {"cubeHU": cell(np.arange(72.0).reshape(4, 6, 3))},
        "pln": {"numOfFractions": 30.0},
        "stf": cell(*({"gantryAngle": a, "couchAngle": 0.0, "ray": cell(*rays)} for a in (0, 90))),
        "dij": {
            "physicalDose": cell(matrix),
            "ctGrid": grid_struct(CT_AXES),
            "doseGrid": grid_struct(DOSE_AXES),
            "beamNum": np.array([1.0, 1, 2, 2]),
            "rayNum": np.array([1.0, 2, 2, 1]),
        },
    }


def save_mat(path, variables, version="7"):
    if version != "7.3":
        scipy.io.savemat(path, variables, do_compression=version == "7")
        return path
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_group("#refs#")
        for name, value in variables.items():
            write_hdf5(file, name, value)
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def write_hdf5(group, name, value):
    """One MATLAB value. A list of dicts is a struct array."""
    kind = "double"
    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for key, each in value.items():
            write_hdf5(node, key, each)
    elif isinstance(value, list):
        node, kind = group.create_group(name), "struct"
        for key in value[0]:
            node[key] = references(group, cell(*(each[key] for each in value)))
    elif sparse.issparse(value):
        node = group.create_group(name)
        node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        node["data"] = value.data
        node["ir"], node["jc"] = value.indices.astype(np.uint64), value.indptr.astype(np.uint64)
    elif isinstance(value, str):
        codes = np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None]
        node, kind = group.create_dataset(name, data=codes), "char"
    elif np.size(value) == 0:
        node = group.create_dataset(name, data=np.zeros(2, np.uint64))
        node.attrs["MATLAB_empty"] = np.uint8(1)
    elif np.asarray(value).dtype == object:
        node, kind = group.create_dataset(name, data=references(group, value)), "cell"
    else:
        node = group.create_dataset(name, data=np.atleast_2d(np.asarray(value, float)).T)
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def references(group, values):
    store = group.file["#refs#"]
    links = np.empty(values.shape, h5py.ref_dtype)
    for at in np.ndindex(values.shape):
        links[at] = write_hdf5(store.create_group(str(len(store))), "value", values[at]).ref
    return links.T


def cort_folder(folder):
    """A 3 by 2 by 2 grid (x, y, z), with beams whose names sort wrongly as text."""
    folder.mkdir()
    for angle, width in ((0, 1), (72, 2), (144, 1)):
        block = sparse.csc_array(np.full((12, width), angle + 1.0))
        scipy.io.savemat(folder / f"Gantry{angle}_Couch0_D.mat", {"D": block})
        places = {"x": np.arange(width), "y": np.full(width, 2)}
        scipy.io.savemat(folder / f"Gantry{angle}_Couch0_BEAMINFO.mat", places)
    for name, numbers in (("PTV_68", [1, 2, 3]), ("Rectum", [3, 12])):
        scipy.io.savemat(folder / f"{name}_VOILIST.mat", {"v": np.int32(numbers)[:, None]})
    lines = [f"number of voxels [cerr {a}] = {n}" for a, n in zip("xyz", (3, 2, 2), strict=True)]
    lines += [f"{axis} position of dose voxel 1 = 1" for axis in "xyz"]
    lines += [f"{a} voxel size = {n}" for a, n in zip("xyz", (0.5, -0.5, 1), strict=True)]
    (folder / "CTVOXEL_INFO.txt").write_text("\n".join([*lines, "beamlet size [cmxcm] = 1x0.5"]))
    return folder


def criterion(kind, name, parameters=None, **constraints):
    parameters = {"structure_name": name, **(parameters or {})}
    return {"type": kind, "parameters": parameters, "constraints": constraints}


def protocol(*criteria):
    return {"pres_per_fraction_gy": 2, "num_of_fractions": 30, "criteria": list(criteria)}


def portpy_folder(folder):
    """A CT of 2 by 4 by 10 voxels (z, y, x) of 1 cc. Its first 8 columns make 8 rows of 8 cc."""
    (folder / "Beams").mkdir(parents=True)
    row_map = np.full((2, 4, 10), -1, np.int32)
    row_map[:, :, :8] = np.arange(8).reshape(2, 4).repeat(2, 0).repeat(2, 1)
    masks = {name: np.zeros(row_map.shape, np.uint8) for name in ("PTV", "LUNG_L", "HEART")}
    masks["PTV"][:, :2, :3] = masks["LUNG_L"][:, :, 2:6] = masks["HEART"][:, 2:, 6:] = 1
    beamlets = {"position_x_mm": [-2.5, 2.5, 7.5], "position_y_mm": [0.0, 0.0, 5.0]}
    datasets = {"Voxels": {"map": row_map}, "Masks": masks, "CT": {"hu": row_map * 10}}
    documents = {
        "OptimizationVoxels_MetaData": {
            "ct_origin_xyz_mm": [0, 100, 200],
            "ct_voxel_resolution_xyz_mm": [10, 10, 10],
            "ct_to_dose_voxel_map_File": "Voxels.h5/map",
        },
        "CT_MetaData": {"size_xyz_mm": [10, 4, 2], "ct_hu_3d_File": "CT.h5/hu"},
        "StructureSet_MetaData": [
            {"name": name, "structure_mask_3d_File": f"Masks.h5/{name}"} for name in masks
        ],
        "PlannerBeams": {"IDs": [10, 2]},
        "ClinicalCriteria_MetaData": protocol(criterion("max_dose", "PTV", limit_dose_gy=69)),
    }
    for beam in (2, 5, 10):
        # The last voxel and the last beamlet get no dose, so the entries do not give the shape.
        entries = [[row, column, beam + row] for row in range(7) for column in range(2)]
        datasets[f"Beams/Beam_{beam}_Data"] = beamlets | {"inf": np.array(entries, float)}
        documents[f"Beams/Beam_{beam}_MetaData"] = {
            "gantry_angle": 5 * beam,
            "beamlets": {f"{key}_File": f"Beam_{beam}_Data.h5/{key}" for key in beamlets},
            "influenceMatrixSparse_File": f"Beam_{beam}_Data.h5/inf",
        }
    for name, content in datasets.items():
        with h5py.File(folder / f"{name}.h5", "w") as file:
            file.update(content)
    for name, content in documents.items():
        (folder / f"{name}.json").write_text(json.dumps(content))
    return folder
