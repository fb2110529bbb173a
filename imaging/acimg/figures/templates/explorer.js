// Shows an ROI's close-ups and traces when its outline or its picture in a gallery is clicked.
const INK = "#22262b", GREY = "#8a929c", GAP = 255;

function unpack([low, high, text]) {
  return Array.from(atob(text), (c) => (c.charCodeAt(0) === GAP ? NaN : low + ((high - low) * c.charCodeAt(0)) / (GAP - 1)));
}

function context(canvas) {
  const ratio = window.devicePixelRatio || 1, { width, height } = canvas.getBoundingClientRect();
  canvas.width = Math.round(width * ratio);
  canvas.height = Math.round(height * ratio);
  const pen = canvas.getContext("2d");
  pen.scale(ratio, ratio);
  pen.font = "11px system-ui, sans-serif";
  return [pen, width, height];
}

function stretched(image, left, top, width, height) {
  const cut = Object.assign(document.createElement("canvas"), { width, height }), pen = cut.getContext("2d");
  pen.drawImage(image, -left, -top);
  const pixels = pen.getImageData(0, 0, width, height), values = pixels.data;
  const seen = values.filter((_, i) => i % 4 === 0 && values[i + 3]).sort();
  const low = seen[Math.floor(0.01 * seen.length)], high = seen[Math.floor(0.995 * seen.length)];
  for (let i = 0; i < values.length; i += 4) values.fill((255 * (values[i] - low)) / Math.max(high - low, 1), i, i + 3);
  pen.putImageData(pixels, 0, 0);
  return cut;
}

function closeUp(canvas, image, roi, outline, aspect) {
  const [pen, size] = context(canvas), [y, x, side] = roi.place, zoom = size / side;
  const left = Math.floor(x - side / 2), top = Math.floor((y - side / 2) / aspect);
  pen.scale(zoom, zoom * aspect);
  pen.translate(side / 2 - x, (side / 2 - y) / aspect);
  pen.imageSmoothingEnabled = false;
  pen.drawImage(stretched(image, left, top, Math.ceil(side) + 2, Math.ceil(side / aspect) + 2), left, top);
  pen.strokeStyle = REPORT.colours[roi.status];
  pen.lineWidth = 1.3 / zoom;
  pen.stroke(new Path2D(outline.getAttribute("d")));
}

function ticks(low, high, most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = [1, 2, 5, 10].map((n) => n * power).find((n) => (high - low) / n <= most);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => Number(((first + n) * step).toPrecision(6)));
}

function plot(canvas, lines, [start, stop], { events = [], names = null } = {}) {
  const [pen, width, height] = context(canvas), left = 46, top = 10, bottom = height - 16;
  const low = Math.min(...lines.map(([own]) => own[0])), high = Math.max(low + 1e-9, ...lines.map(([own]) => own[1]));
  const across = (time) => left + ((width - left - 4) * (time - start)) / (stop - start);
  const down = (value) => bottom - ((bottom - top) * (value - low)) / (high - low);
  pen.fillStyle = GREY;
  pen.textAlign = "right";
  for (const value of ticks(low, high, 3)) pen.fillText(value, left - 6, down(value) + 4);
  pen.textAlign = "left";
  const marks = names ? names.map((name, n) => [n, name]) : ticks(start, stop, 6).map((time) => [time, `${time} s`]);
  for (const [time, text] of marks.filter((_, n) => n % Math.ceil(marks.length / 8) === 0)) {
    pen.fillRect(across(time), bottom, 1, 14);
    pen.fillText(text, across(time) + 3, height - 3, 62);
  }
  for (const [own, colour] of lines) {
    const values = unpack(own);
    pen.beginPath();
    values.forEach((value, n) => {
      const x = across(start + ((stop - start) * (n + 0.5)) / values.length);
      if (!isNaN(value)) pen[isNaN(values[n - 1]) ? "moveTo" : "lineTo"](x, down(value));
    });
    pen.strokeStyle = colour;
    pen.lineWidth = 0.9;
    pen.stroke();
  }
  pen.fillStyle = REPORT.colours.event;
  for (const time of events) if (time >= start && time <= stop) pen.fillRect(across(time) - 0.75, 0, 1.5, 7);
}

function tracesOf(roi, plane) {
  const events = roi.events || [], largest = roi.eventCount > events.length ? `, the ${events.length} largest marked` : "";
  const counted = roi.events ? `, with ${roi.eventCount} clear event${roi.eventCount === 1 ? "" : "s"}${largest}` : "";
  const brief = roi.near && 1.5 * (roi.nearTime[1] - roi.nearTime[0]) < plane.time[1] - plane.time[0];
  return {
    dff: roi.near && [`ΔF/F in bins of ${Number(plane.bin.toPrecision(2))} s${counted}`, [[roi.dff, INK]], plane.time, { events }],
    near: roi.near && brief && ["ΔF/F around its largest transient", [[roi.near, INK]], roi.nearTime, { events }],
    raw: roi.near && roi.f && ["F, and the neuropil in orange", [[roi.f_neuropil, REPORT.colours.neuropil], [roi.f, INK]], plane.time],
    trials: roi.average && [roi.response, [[roi.average, INK]], [0, REPORT.stimuli.length], { names: REPORT.stimuli }],
  };
}

async function explore(section, plane) {
  const images = {}, panel = section.querySelector(".roi");
  for (const own of section.querySelectorAll("image")) {
    images[own.dataset.name] = Object.assign(new Image(), { src: own.getAttribute("href") });
    await images[own.dataset.name].decode();
  }
  const outline = (row) => section.querySelector(`path[data-row="${row}"]`);
  let shown = null;

  function show(row) {
    const roi = plane.rois[(shown = row)];
    for (const own of section.querySelectorAll("[data-row]")) own.classList.toggle("chosen", Number(own.dataset.row) === row);
    const group = outline(row)?.dataset.group;
    for (const own of section.querySelectorAll("[data-group]")) own.classList.toggle("kin", own.dataset.group === group);
    panel.querySelector("h3").textContent = `ROI ${roi.id}: ${roi.status}`;
    panel.style.setProperty("--key", REPORT.colours[roi.status]);
    panel.querySelector(".facts").textContent = roi.facts;
    for (const canvas of panel.querySelectorAll("[data-image]")) closeUp(canvas, images[canvas.dataset.image], roi, outline(row), REPORT.aspect);
    for (const [name, trace] of Object.entries(tracesOf(roi, plane))) {
      const figure = panel.querySelector(`[data-trace="${name}"]`);
      figure.hidden = !trace;
      if (trace) {
        figure.querySelector("figcaption").textContent = trace[0];
        plot(figure.querySelector("canvas"), ...trace.slice(1));
      }
    }
  }

  section.addEventListener("click", (event) => {
    const clicked = event.target.closest("[data-row]");
    if (clicked) show(Number(clicked.dataset.row));
  });
  section.querySelector("input[type=number]").addEventListener("input", (event) => {
    const row = plane.rois.findIndex((roi) => roi.id === event.target.valueAsNumber);
    if (row >= 0) show(row);
  });
  for (const link of document.querySelectorAll("[data-roi]")) {
    const row = plane.rois.findIndex((roi) => roi.id === Number(link.dataset.roi));
    if (row < 0) continue;
    link.addEventListener("click", (event) => {
      event.preventDefault();
      show(row);
      section.scrollIntoView();
    });
  }
  window.addEventListener("resize", () => shown === null || show(shown));
  const buttons = section.querySelectorAll(".gallery button");
  for (const button of buttons) {
    const row = Number(button.dataset.row), canvas = button.querySelector("canvas");
    if (canvas) closeUp(canvas, images.mean, plane.rois[row], outline(row), REPORT.aspect);
  }
  if (buttons.length) show(Number(buttons[0].dataset.row));
}

document.querySelectorAll(".explorer").forEach((section) => explore(section, REPORT.planes[section.dataset.plane]));
