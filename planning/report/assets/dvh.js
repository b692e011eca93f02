// Adds a read-out, zooming and structure switches to the DVH chart, which is already drawn.
(() => {
  const svgNamespace = "http://www.w3.org/2000/svg";

  // The share of a structure that gets at least `dose`, from points sorted by dose.
  function volumeAt(points, dose) {
    const next = points.findIndex(([x]) => x >= dose);
    if (next < 0) return 0;
    if (next === 0) return points[0][1];
    const [[x0, y0], [x1, y1]] = [points[next - 1], points[next]];
    return y0 + ((y1 - y0) * (dose - x0)) / (x1 - x0);
  }

  function roundTicks(low, high) {
    const rough = (high - low) / 8;
    const power = 10 ** Math.floor(Math.log10(rough));
    const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
    const ticks = [];
    for (let i = Math.ceil(low / step); i * step <= high; i++) ticks.push(+(i * step).toPrecision(8));
    return ticks;
  }

  function attach(panel) {
    const svg = panel.querySelector("svg.chart");
    const plot = svg.querySelector(".plot");
    const [cursor, band] = [svg.querySelector(".cursor"), svg.querySelector(".band")];
    const reset = panel.querySelector(".reset");
    const [left, width] = [plot.x.baseVal.value, plot.width.baseVal.value];
    const [, viewTop, fullDose, viewHeight] = plot.getAttribute("viewBox").split(" ").map(Number);
    const tickTemplate = svg.querySelector(".x-ticks > g").cloneNode(true);
    const curves = new Map(
      [...svg.querySelectorAll("polyline")].map((line) => [
        line.dataset.curve,
        line.getAttribute("points").split(" ").map((pair) => pair.split(",").map(Number)),
      ]),
    );
    let [low, high] = [0, fullDose];
    let dragStart = null;
    let shownDose = 0;

    const toPixel = (dose) => left + ((dose - low) / (high - low)) * width;

    function doseUnder(event) {
      const { x } = new DOMPoint(event.clientX, event.clientY).matrixTransform(
        svg.getScreenCTM().inverse(),
      );
      return low + Math.min(Math.max((x - left) / width, 0), 1) * (high - low);
    }

    function readOut(dose) {
      shownDose = dose;
      cursor.setAttribute("transform", `translate(${toPixel(dose)})`);
      cursor.setAttribute("visibility", "visible");
      panel.querySelector(".at-dose").textContent = `Volume at ${dose.toFixed(2)} Gy`;
      for (const cell of panel.querySelectorAll("td[data-curve]")) {
        const points = curves.get(cell.dataset.curve);
        cell.textContent = points ? `${volumeAt(points, dose).toFixed(1)} %` : "–";
      }
    }

    function zoom(from, to) {
      [low, high] = [from, to];
      plot.setAttribute("viewBox", `${low} ${viewTop} ${high - low} ${viewHeight}`);
      svg.querySelector(".x-ticks").replaceChildren(
        ...roundTicks(low, high).map((dose) => {
          const tick = tickTemplate.cloneNode(true);
          tick.setAttribute("transform", `translate(${toPixel(dose)})`);
          tick.getElementsByTagNameNS(svgNamespace, "text")[0].textContent = dose;
          return tick;
        }),
      );
      for (const marker of svg.querySelectorAll(".marker")) {
        const dose = Number(marker.dataset.x);
        marker.setAttribute("transform", `translate(${toPixel(dose)})`);
        marker.setAttribute("visibility", dose < low || dose > high ? "hidden" : "visible");
      }
      reset.disabled = low === 0 && high === fullDose;
      readOut(Math.min(Math.max(shownDose, low), high));
    }

    svg.addEventListener("pointerdown", (event) => {
      dragStart = doseUnder(event);
      svg.setPointerCapture(event.pointerId);
    });
    svg.addEventListener("pointermove", (event) => {
      const dose = doseUnder(event);
      readOut(dose);
      if (dragStart === null) return;
      band.setAttribute("x", toPixel(Math.min(dose, dragStart)));
      band.setAttribute("width", Math.abs(toPixel(dose) - toPixel(dragStart)));
    });
    for (const ending of ["pointerup", "pointercancel"]) {
      svg.addEventListener(ending, (event) => {
        const ends = [dragStart ?? NaN, doseUnder(event)];
        const span = Math.abs(ends[1] - ends[0]);
        dragStart = null;
        band.setAttribute("width", 0);
        if (ending === "pointerup" && span > Math.max((high - low) / 50, fullDose / 1000)) {
          zoom(Math.min(...ends), Math.max(...ends));
        }
      });
    }
    svg.addEventListener("keydown", (event) => {
      const direction = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
      if (!direction) return;
      event.preventDefault();
      readOut(Math.min(Math.max(shownDose + (direction * (high - low)) / 100, low), high));
    });
    reset.addEventListener("click", () => zoom(0, fullDose));

    for (const row of panel.querySelectorAll("tr[data-group]")) {
      const drawn = svg.querySelectorAll(`[data-group="${row.dataset.group}"]`);
      const mark = (name, on) => drawn.forEach((node) => node.classList.toggle(name, on));
      const box = row.querySelector("input");
      box.addEventListener("change", () => mark("off", !box.checked));
      row.addEventListener("pointerenter", () => mark("picked", true));
      row.addEventListener("pointerleave", () => mark("picked", false));
    }
  }

  document.documentElement.classList.add("scripted");
  document.querySelectorAll(".dvh").forEach(attach);
})();
