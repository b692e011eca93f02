// The dose viewer: three planes through one point, and a strip of axial slices.
(() => {
  // As radiologists see them: from the feet, from the front, and from the patient's left.
  const views = {
    axial: { across: 0, along: 1, normal: 2, upwards: false, sides: "RLAP" },
    coronal: { across: 0, along: 2, normal: 1, upwards: true, sides: "RLSI" },
    sagittal: { across: 1, along: 2, normal: 0, upwards: true, sides: "APSI" },
  };
  const greyWindows = { soft: [-160, 240], lung: [-1000, 200], bone: [-400, 1400] };

  // Maps between a canvas's pixels and millimetres, at one scale on both axes.
  function frameOf(canvas, view, { extent: [low, high], zoom, centre }) {
    const middle = (axis) => (zoom > 1 ? centre[axis] : (low[axis] + high[axis]) / 2);
    const scale = zoom * Math.min(
      canvas.width / (high[view.across] - low[view.across]),
      canvas.height / (high[view.along] - low[view.along]),
    );
    const down = view.upwards ? -scale : scale;
    const [u0, v0] = [middle(view.across), middle(view.along)];
    return {
      u: (x) => u0 + (x - canvas.width / 2) / scale,
      v: (y) => v0 + (y - canvas.height / 2) / down,
      pixel: ([u, v]) => [canvas.width / 2 + (u - u0) * scale, canvas.height / 2 + (v - v0) * down],
    };
  }

  class Viewer {
    constructor(root, scene) {
      Object.assign(this, { root, scene, point: [...scene.focus], grid: scene.layers[0].volume });
      this.aim();
      root.addEventListener("input", (event) => this.onInput(event.target));
      for (const canvas of root.querySelectorAll("canvas")) this.listenTo(canvas);
      for (const button of root.querySelectorAll("button[data-point]")) {
        button.addEventListener("click", () => this.goTo(button.dataset.point.split(" ")));
      }
      this.draw(true);
    }

    control(name) {
      return this.root.querySelector(`[name="${name}"]`);
    }

    // A zoom closes in on the cross, and then holds still while the cross moves.
    aim() {
      const zoom = Number(this.control("zoom").value);
      const extent = zoom ? this.scene.extent : this.scene.treated;
      this.sight = { extent, zoom: zoom || 1, centre: [...this.point] };
    }

    decode(layer, code) {
      return layer.zero + code * layer.step;
    }

    // Moves to the centre of the nearest voxel, so that the read-out is a computed dose.
    moveTo(axis, millimetres) {
      const { origin, spacing, shape } = this.grid;
      const index = Math.round((millimetres - origin[axis]) / spacing[axis]);
      this.point[axis] = origin[axis] + Math.min(Math.max(index, 0), shape[axis] - 1) * spacing[axis];
    }

    goTo(point) {
      point.forEach((millimetres, axis) => this.moveTo(axis, Number(millimetres)));
      this.aim();
      this.draw(true);
    }

    onInput({ name, dataset, value }) {
      if (name === "zoom") this.aim();
      if (dataset.axis) {
        const axis = Number(dataset.axis);
        this.moveTo(axis, this.grid.origin[axis] + value * this.grid.spacing[axis]);
      }
      this.draw(!dataset.axis);
    }

    listenTo(canvas) {
      const view = views[canvas.dataset.view];
      const pick = (event) => {
        if (event.buttons !== 1) return;
        if (canvas.dataset.z) {
          this.moveTo(2, Number(canvas.dataset.z));
        } else {
          const frame = frameOf(canvas, view, this.sight);
          const density = canvas.width / canvas.clientWidth;
          this.moveTo(view.across, frame.u(event.offsetX * density));
          this.moveTo(view.along, frame.v(event.offsetY * density));
        }
        this.draw(false);
      };
      canvas.addEventListener("pointerdown", pick);
      if (canvas.dataset.z) return;
      canvas.addEventListener("pointermove", pick);
      // The wheel turns slices only in a clicked view, so that the page still scrolls.
      canvas.addEventListener("wheel", (event) => {
        if (document.activeElement !== canvas) return;
        event.preventDefault();
        const step = Math.sign(event.deltaY) * this.grid.spacing[view.normal];
        this.moveTo(view.normal, this.point[view.normal] - step);
        this.draw(false);
      });
    }

    draw(withStrip) {
      for (const canvas of this.root.querySelectorAll("canvas")) {
        if (withStrip || !canvas.dataset.z) this.drawCanvas(canvas);
      }
      for (const slider of this.root.querySelectorAll("input[data-axis]")) {
        const axis = Number(slider.dataset.axis);
        slider.value = indexAlong(this.grid, axis, this.point[axis]);
        slider.parentNode.querySelector("output").value = `${"xyz"[axis]} = ${+this.point[axis].toFixed(2)} mm`;
      }
      this.control("lowest").parentNode.querySelector("output").value =
        `${this.lowestDose().toFixed(1)} Gy`;
      const computed = valueAt(this.scene.computed.volume, this.point) > 0;
      this.scene.layers.forEach((layer, index) => {
        const dose = this.decode(layer, valueAt(layer.volume, this.point));
        this.root.querySelector(`output[data-layer="${index}"]`).value =
          computed ? `${dose.toFixed(2)} Gy` : "not computed";
      });
      const here = this.scene.structures.filter(({ volume }) => valueAt(volume, this.point) > 0);
      this.root.querySelector("output.inside").value =
        here.map(({ name }) => name).join(", ") || "no structure";
    }

    lowestDose() {
      return (this.control("lowest").value / 100) * this.scene.layers[0].range[1];
    }

    drawCanvas(canvas) {
      const view = views[canvas.dataset.view];
      const layer = this.scene.layers[canvas.dataset.layer];
      const point = canvas.dataset.z ? [0, 0, Number(canvas.dataset.z)] : this.point;
      const frame = frameOf(canvas, view, this.sight);
      const context = canvas.getContext("2d");
      const dose = planeOf(layer.volume, view, point);
      const anatomy = this.scene.anatomy && planeOf(this.scene.anatomy.volume, view, point);
      context.putImageData(this.wash(canvas, frame, layer, dose, anatomy), 0, 0);

      const trace = (plane, level, strokes) => {
        context.beginPath();
        for (const [from, to] of plane ? contour(plane, level) : []) {
          context.moveTo(...frame.pixel(from));
          context.lineTo(...frame.pixel(to));
        }
        for (const [strokeStyle, lineWidth] of strokes) {
          Object.assign(context, { strokeStyle, lineWidth, lineCap: "round" }).stroke();
        }
      };
      for (const index of this.scene.drawingOrder) {
        const { volume, colour, halo } = this.scene.structures[index];
        if (!this.control(`structure-${index}`).checked) continue;
        trace(planeOf(volume, view, point), 0.5, [[halo, 4.4], [colour, 3]]);
      }
      // Isodoses go on top, since in a good plan they follow the targets' outlines.
      for (const line of this.control("isodoses").checked ? layer.isodoses : []) {
        trace(dose, (line.dose - layer.zero) / layer.step, [[line.colour, line.bold ? 1.6 : 0.9]]);
      }
      if (!canvas.dataset.z) this.annotate(context, view, frame);
    }

    shade({ range, colours }, dose) {
      const share = Math.min(Math.max((dose - range[0]) / (range[1] - range[0]), 0), 1);
      return Math.round(share * (colours.length - 1));
    }

    // The anatomy in grey with the dose in colour over it.
    wash({ width, height }, frame, layer, dose, anatomy) {
      const pixels = new Uint8ClampedArray(4 * width * height);
      const opacity = this.control("opacity").value / 100;
      const isDifference = layer.range[0] < 0;
      const lowest = Math.max(this.lowestDose(), layer.step);
      const [black, white] = greyWindows[this.control("window")?.value ?? "soft"];
      for (let y = 0, at = 0; y < height; y++) {
        const v = frame.v(y + 0.5);
        for (let x = 0; x < width; x++, at += 4) {
          const u = frame.u(x + 0.5);
          const units = anatomy ? this.decode(this.scene.anatomy, interpolate(anatomy, u, v)) : NaN;
          const grey = 255 * Math.min(Math.max((units - black) / (white - black) || 0, 0), 1);
          const level = (dose && this.decode(layer, interpolate(dose, u, v))) || 0;
          // A difference fades out towards zero, where a dose is cut off.
          const strength = isDifference ? (6 * Math.abs(level)) / layer.range[1] : level >= lowest;
          const cover = opacity * Math.min(strength, 1);
          const colour = (level > layer.range[1] && layer.beyond) || layer.colours[this.shade(layer, level)];
          for (let k = 0; k < 3; k++) pixels[at + k] = grey + cover * (colour[k] - grey);
          pixels[at + 3] = 255;
        }
      }
      return new ImageData(pixels, width, height);
    }

    annotate(context, view, frame) {
      const { width, height } = context.canvas;
      const [x, y] = frame.pixel([this.point[view.across], this.point[view.along]]);
      context.beginPath();
      for (const [dx, dy] of [[1, 0], [-1, 0], [0, 1], [0, -1]]) {
        context.moveTo(x + 5 * dx, y + 5 * dy);
        context.lineTo(x + 16 * dx, y + 16 * dy);
      }
      for (const [strokeStyle, lineWidth] of [["#000", 3.5], ["#fff", 1.5]]) {
        Object.assign(context, { strokeStyle, lineWidth }).stroke();
      }
      Object.assign(context, { font: "bold 18px sans-serif", fillStyle: "#fff", lineWidth: 3 });
      Object.assign(context, { textAlign: "center", textBaseline: "middle", strokeStyle: "#000" });
      const places = [[14, height / 2], [width - 14, height / 2], [width / 2, 16], [width / 2, height - 14]];
      places.forEach((place, side) => {
        context.strokeText(view.sides[side], ...place);
        context.fillText(view.sides[side], ...place);
      });
    }
  }

  async function start(root) {
    const scene = JSON.parse(root.querySelector("script").textContent);
    for (const part of [scene.anatomy ?? [], scene.computed, scene.layers, scene.structures].flat()) {
      part.volume = await unpackVolume(part.volume);
    }
    new Viewer(root, scene);
    root.dataset.ready = "";
  }

  // An open frame holds back the load event, at which a headless browser prints the page.
  const hold = Object.assign(document.createElement("iframe"), { hidden: true });
  document.body.append(hold);
  hold.contentDocument?.open();
  Promise.all([...document.querySelectorAll(".viewer")].map(start)).finally(() => {
    hold.contentDocument?.close();
    hold.remove();
  });
})();
