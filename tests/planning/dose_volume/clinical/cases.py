"""Small patients on a grid, and doses worked out without the planner."""

import numpy as np

from planning.formats.patients.phantom import Body, ellipsoid, pencil_beams
from planning.static import Case, Physics, Structure, VoxelGrid


def patient(shapes, prescription, beams=7, spacing=8.0, size=80, beamlet=10, **physics):
    """A cylinder of water. A shape is a centre and radii in mm. A name with PTV is a target."""
    x, z = (spacing * np.arange(-(r // spacing), r // spacing + 1) for r in (size, 24))
    cube = np.stack(np.meshgrid(z, x, x, indexing="ij")[::-1], axis=-1).reshape(-1, 3)
    body = Body(size, size)
    inside = body.contains(cube)
    points = cube[inside]
    grid = VoxelGrid(x, x, z, np.where(inside, inside.cumsum() - 1, -1).reshape(len(z), len(x), -1))
    masks = {name: ellipsoid(points, *shape) for name, shape in shapes.items()}
    target = np.any([mask for name, mask in masks.items() if name.startswith("PTV")], axis=0)
    angles = 10 + np.arange(beams) * 360 / beams
    matrix, beamlets = pencil_beams(body, points, points[target], angles, beamlet, reach=25)
    anatomy = [
        Structure(label, name, name.startswith("PTV"), voxels=np.flatnonzero(mask))
        for label, (name, mask) in enumerate((masks | {"Body": target | True}).items(), 1)
    ]
    physics = {"grid": grid, "beamlets": beamlets, "voxel_volumes": spacing**3 / 1e3} | physics
    return Case(anatomy, Physics(matrix.astype(float), **physics), prescription)


def beside_a_gland(gland=(), target=("D98 >= 95%",), dose=60, **options):
    """A quarter of the gland lies inside the target."""
    shapes = {"PTV": ((0, 0, 0), (30, 26, 17)), "Gland": ((36, 0, 0), (18, 18, 14))}
    entries = [
        {"name": "PTV", "dose": dose, "constraints": list(target)},
        {"name": "Gland", "constraints": list(gland)},
        {"name": "Body"},
    ]
    return patient(shapes, entries, **options)


def doses(case, run, name="Body"):
    return case.physics.fractions * case.physics.matrix[case.anatomy[name].voxels] @ run.weights
