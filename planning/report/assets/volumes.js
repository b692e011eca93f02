// Volumes as report/volumes.py packs them, and what can be drawn from one plane of them.
// Axes 0, 1, 2 are the patient's left, posterior and superior; lengths are in mm.

async function unpackVolume({ shape, origin, spacing, planes }) {
  const values = new Uint16Array(shape[0] * shape[1] * shape[2]);
  for (const [index, text] of planes.map((plane) => atob(plane)).entries()) {
    const packed = new Uint8Array(text.length).map((_, i) => text.charCodeAt(i));
    const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
    const steps = new Uint8Array(await new Response(stream).arrayBuffer());
    for (let i = 0, byte = 0; i < steps.length; i++) {
      byte = (byte + steps[i]) & 255;
      values[i] |= byte << (8 * index);
    }
  }
  return { shape, origin, spacing, values, strides: [1, shape[0], shape[0] * shape[1]] };
}

function indexAlong(volume, axis, millimetres) {
  const index = Math.round((millimetres - volume.origin[axis]) / volume.spacing[axis]);
  return index >= 0 && index < volume.shape[axis] ? index : NaN;
}

// The value of the voxel that holds `point`; NaN outside the volume.
function valueAt(volume, point) {
  const offset = [0, 1, 2].reduce(
    (sum, axis) => sum + indexAlong(volume, axis, point[axis]) * volume.strides[axis],
    0,
  );
  return Number.isNaN(offset) ? NaN : volume.values[offset];
}

// The plane through `point` that a view looks at, with a border of zeros to close contours.
function planeOf(volume, view, point) {
  const depth = indexAlong(volume, view.normal, point[view.normal]);
  if (Number.isNaN(depth)) return null;
  const axes = [view.across, view.along];
  const [width, height] = axes.map((axis) => volume.shape[axis] + 2);
  const values = new Float32Array(width * height);
  for (let j = 1; j < height - 1; j++) {
    const start = depth * volume.strides[view.normal] + (j - 1) * volume.strides[view.along];
    for (let i = 1; i < width - 1; i++) {
      values[j * width + i] = volume.values[start + (i - 1) * volume.strides[view.across]];
    }
  }
  const spacing = axes.map((axis) => volume.spacing[axis]);
  const origin = axes.map((axis) => volume.origin[axis] - volume.spacing[axis]);
  return { width, height, values, origin, spacing };
}

// Bilinear interpolation at (u, v) mm; NaN off the plane.
function interpolate({ width, height, values, origin, spacing }, u, v) {
  const x = (u - origin[0]) / spacing[0];
  const y = (v - origin[1]) / spacing[1];
  if (x < 0.5 || y < 0.5 || x > width - 1.5 || y > height - 1.5) return NaN;
  const column = Math.min(Math.max(x, 1), width - 2);
  const row = Math.min(Math.max(y, 1), height - 2);
  const s = column % 1;
  const t = row % 1;
  const at = Math.floor(row) * width + Math.floor(column);
  const near = values[at] * (1 - s) + values[at + 1] * s;
  const far = values[at + width] * (1 - s) + values[at + width + 1] * s;
  return near * (1 - t) + far * t;
}

// Marching squares: the segments, in mm, along which the plane equals `level`.
function contour({ width, height, values, origin, spacing }, level) {
  const corners = [[0, 0], [1, 0], [1, 1], [0, 1]];
  const above = (at) => (values[at] >= level ? 1 : 0);
  const segments = [];
  for (let j = 0; j < height - 1; j++) {
    for (let i = 0, at = j * width; i < width - 1; i++, at++) {
      const inside = above(at) + above(at + 1) + above(at + width) + above(at + width + 1);
      if (inside === 0 || inside === 4) continue;
      const cell = [values[at], values[at + 1], values[at + width + 1], values[at + width]];
      const crossings = [];
      corners.forEach(([x0, y0], k) => {
        const [from, to] = [cell[k], cell[(k + 1) % 4]];
        if (from >= level === to >= level) return;
        const [x1, y1] = corners[(k + 1) % 4];
        const share = (level - from) / (to - from);
        crossings.push([
          origin[0] + (i + x0 + share * (x1 - x0)) * spacing[0],
          origin[1] + (j + y0 + share * (y1 - y0)) * spacing[1],
        ]);
      });
      while (crossings.length) segments.push(crossings.splice(0, 2));
    }
  }
  return segments;
}
