// The viewer in the HTML page. _viewer.py writes the data that it reads.
//
// A voxel is [z, y, x], in voxels from the volume's first corner, so that voxel i covers i to i + 1.
// A point is [x, y, z] in the scanner's frame and the scan's unit.
"use strict";

const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const { shape, spacing, unit } = data;
const units = ["pixel", "unit"].includes(unit) ? `${unit}s` : unit;
const strides = [shape[1] * shape[2], shape[2], 1];
const AXES = [0, 1, 2];
const AXIS_NAMES = ["z", "y", "x"];
const RED = [213, 94, 0];
const BLUE = [0, 114, 178];

const state = {
  cuts: [...data.cuts],
  layer: "image",
  overlay: "",
  ruler: null, // { axis, from, to, edges }
};

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const range = (first, last) => Array.from({ length: last - first + 1 }, (_, at) => first + at);
const dot = (a, b) => a.reduce((sum, value, at) => sum + value * b[at], 0);
const between = (from, to, share) => from.map((value, at) => value + share * (to[at] - value));
const number = (value) => String(Number(value.toPrecision(4)));
const axesWithin = (axis) => AXES.filter((other) => other !== axis);
const distance = (a, b) => Math.hypot(...AXES.map((axis) => (a[axis] - b[axis]) * spacing[axis]));
const turned = (vector) => AXES.map((xyz) => dot(vector, data.axes.map((axis) => axis[xyz])));

function pointOf(voxel) {
  const offset = turned(voxel.map((at, axis) => at * spacing[axis]));
  return offset.map((value, xyz) => value + data.corner[xyz]);
}

// To a thirtieth of a voxel, or finer.
function length(value) {
  const decimals = clamp(Math.ceil(1.5 - Math.log10(Math.min(...spacing))), 0, 20);
  return String(Number(value.toFixed(decimals)));
}

// ---- The layers

async function unpack(name) {
  const layer = data.layers[name];
  if (!layer || layer.levels) return;
  const text = atob(layer.packed);
  const deflated = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) deflated[at] = text.charCodeAt(at);
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = bytes.length / 2;
  const levels = new Uint16Array(count);
  for (let at = 0, level = 0; at < count; at++) {
    level = (level + bytes[at] + 256 * bytes[count + at] - 128) & 0xffff;
    levels[at] = level;
  }
  layer.levels = levels;
}

const valueIn = (layer, index) => layer.low + layer.step * layer.levels[index];

function indexOf(voxel) {
  return dot(strides, voxel.map((at, axis) => clamp(Math.floor(at), 0, shape[axis] - 1)));
}

// Linear between the centres of the voxels.
function interpolated(layer, voxel) {
  let sum = 0;
  for (let corner = 0; corner < 8; corner++) {
    const centre = voxel.map((at, axis) => Math.floor(at - 0.5) + 0.5 + ((corner >> axis) & 1));
    const weight = centre.reduce((product, at, axis) => product * (1 - Math.abs(at - voxel[axis])), 1);
    sum += weight * valueIn(layer, indexOf(centre));
  }
  return sum;
}

function overlayAt(index) {
  const value = valueIn(data.layers[state.overlay], index);
  return state.overlay === "drawing" ? valueIn(data.layers.image, index) - value : value;
}

// The size of the overlay that is drawn in full colour.
function overlayLimit() {
  return data.layers[state.overlay === "drawing" ? "image" : "spread"].window[1];
}

// ---- Edges, by the rules of _edges.py and _directions.py

const bell = (offset, blur) => Math.exp(-0.5 * (offset / blur) ** 2);

// Of the smoothed image, along each axis and in no particular unit.
function gradientAt(voxel) {
  const { blur, reach } = data.edges;
  const gradient = [0, 0, 0];
  const own = interpolated(data.layers.image, voxel);
  const offsets = range(-reach, reach);
  const isFlat = shape[0] === 1;
  for (const z of isFlat ? [0] : offsets) {
    for (const y of offsets) {
      for (const x of offsets) {
        const value = interpolated(data.layers.image, [voxel[0] + z, voxel[1] + y, voxel[2] + x]);
        const weighed = (value - own) * bell(Math.hypot(z, y, x), blur);
        [z, y, x].forEach((offset, axis) => (gradient[axis] += offset * weighed));
      }
    }
  }
  return gradient;
}

function hasRayAlong(voxel, gradient) {
  const place = [...pointOf(voxel), 1];
  const normal = turned(gradient.map((slope, axis) => slope / spacing[axis]));
  const limit = Math.sin((data.edges.toleranceDeg * Math.PI) / 180) * Math.hypot(...normal);
  return data.views.rays.some((toRay, view) => {
    const ray = toRay.map((row) => dot(row, place));
    const [depth, ...landing] = data.views.maps[view].map((row) => dot(row, place));
    const isAlong = Math.abs(dot(ray, normal)) <= limit * Math.hypot(...ray);
    return isAlong && landing.every((at) => Math.abs(at) <= depth);
  });
}

// For how many pixels rays run along the edge through `start`, as it goes on in the cut.
function measuredLength(start, axis) {
  const [down, across] = axesWithin(axis);
  const steepness = (gradient) => Math.hypot(gradient[down], gradient[across]);
  const first = gradientAt(start);
  let pixels = 0;
  for (const way of [1, -1]) {
    const voxel = [...start];
    let gradient = first;
    for (let step = 0; step < data.edges.stretch; step++) {
      voxel[down] += (way * gradient[across]) / steepness(gradient);
      voxel[across] -= (way * gradient[down]) / steepness(gradient);
      gradient = gradientAt(voxel);
      if (steepness(gradient) < steepness(first) / 2 || !hasRayAlong(voxel, gradient)) break;
      pixels++;
    }
  }
  return pixels;
}

const VERDICTS = {
  measured: "measured",
  inferred: "inferred",
  short: "too short to tell",
  unknown: "unknown",
};

function verdictOn(voxel, axis) {
  if (!data.views) return "unknown";
  if (!hasRayAlong(voxel, gradientAt(voxel))) return "inferred";
  return measuredLength(voxel, axis) >= data.edges.stretch ? "measured" : "short";
}

// ---- The ruler

const SAMPLES_IN_A_VOXEL = 4;
const SURROUNDINGS = 32; // So many voxels past each end of the ruler help to tell the noise.
const BLURS = [0.5, 1, 2, 3]; // In voxels. The least that beats the noise keeps thin walls apart.
const NOISE_MULTIPLE = 6; // Of the median slope: four deviations.
const LEAST_OF_STEEPEST = 0.25;

const voxelsAlong = ({ from, to }) => Math.hypot(...from.map((at, axis) => to[axis] - at));

// A voxel's step square to the ruler, in its cut.
function sidewaysOf(ruler) {
  const [down, across] = axesWithin(ruler.axis);
  const step = (axis) => (ruler.to[axis] - ruler.from[axis]) / voxelsAlong(ruler);
  return [0, 0, 0].with(down, step(across)).with(across, -step(down));
}

const beside = (voxel, sideways, steps) => voxel.map((at, axis) => at + steps * sideways[axis]);

// The blurred slope at even steps along the ruler and its surroundings, in grey windows per voxel.
function slopesAlong(ruler, blur) {
  const { image } = data.layers;
  const count = Math.ceil(voxelsAlong(ruler) * SAMPLES_IN_A_VOXEL);
  const shares = range(-SURROUNDINGS * SAMPLES_IN_A_VOXEL, count + SURROUNDINGS * SAMPLES_IN_A_VOXEL)
    .map((sample) => sample / count);
  const [sideways, lines] = [sidewaysOf(ruler), range(-Math.floor(blur), Math.floor(blur))];
  const values = shares.map((share) => {
    const voxel = between(ruler.from, ruler.to, share);
    return lines.reduce((sum, line) => sum + interpolated(image, beside(voxel, sideways, line)), 0);
  });
  const reach = 3 * blur * SAMPLES_IN_A_VOXEL;
  const offsets = range(-reach, reach).map((sample) => sample / SAMPLES_IN_A_VOXEL);
  const taps = offsets.map((offset) => offset * bell(offset, blur));
  const gain = 1 / (dot(taps, offsets) * lines.length * (image.window[1] - image.window[0]));
  return shares
    .slice(reach, -reach)
    .map((share, at) => ({ share, slope: gain * dot(taps, values.slice(at, at + taps.length)) }));
}

// The first and the last clear edge along the ruler, which may lie just past its ends.
function edgesOn(ruler) {
  const margin = data.edges.reach / voxelsAlong(ruler);
  let near, least;
  for (const blur of BLURS) {
    const samples = slopesAlong(ruler, blur);
    const sizes = samples.map(({ slope }) => Math.abs(slope)).sort((a, b) => a - b);
    const noise = NOISE_MULTIPLE * sizes[sizes.length >> 1];
    near = samples.filter(({ share }) => share > -margin && share < 1 + margin);
    const steepest = Math.max(...near.map(({ slope }) => Math.abs(slope)));
    least = Math.max(data.edges.faint, noise, LEAST_OF_STEEPEST * steepest);
    if (steepest > 3 * noise) break;
  }

  // An edge is a run of steep samples of one sign. It lies at their centre of gravity.
  const runs = [];
  let before = 0;
  for (const { share, slope } of near) {
    const excess = Math.abs(slope) - least;
    const sign = excess > 0 ? Math.sign(slope) : 0;
    if (sign && sign !== before) runs.push({ mass: 0, moment: 0 });
    if (sign) runs.at(-1).mass += excess;
    if (sign) runs.at(-1).moment += excess * share;
    before = sign;
  }
  return runs
    .filter((_, at) => at === 0 || at === runs.length - 1)
    .map(({ mass, moment }) => {
      const voxel = between(ruler.from, ruler.to, moment / mass);
      return { share: moment / mass, voxel, verdict: verdictOn(voxel, ruler.axis) };
    });
}

function describeEdges(edges) {
  const [first, last] = edges.map((edge) => VERDICTS[edge.verdict]);
  if (!first) return "It crosses no clear edge.";
  const found = last
    ? `Its outer edges are ${length(distance(edges[0].voxel, edges[1].voxel))} ${units} apart.`
    : "It crosses one edge.";
  if (!data.views) return `${found} What was measured is not known, as the file holds no views.`;
  if (!last) return `${found} That is ${first}.`;
  if (first === last) return `${found} Both are ${first}.`;
  return `${found} The first is ${first}, and the last ${last}.`;
}

function addShape(svg, kind, attributes) {
  const added = svg.appendChild(document.createElementNS(svg.namespaceURI, kind));
  for (const [name, value] of Object.entries(attributes)) added.setAttribute(name, value);
}

function showRuler() {
  const { ruler } = state;
  const profile = element("profile");
  profile.replaceChildren();
  element("edges").textContent = ruler?.edges ? describeEdges(ruler.edges) : "";
  element("profile-range").textContent = "";
  element("ruler").textContent = ruler
    ? `The ruler is ${length(distance(ruler.from, ruler.to))} ${units} long.`
    : "Drag across the image to measure it.";
  if (!ruler) return;

  const count = Math.ceil(2 * voxelsAlong(ruler));
  const values = range(0, count).map((at) =>
    interpolated(data.layers[state.layer], between(ruler.from, ruler.to, at / count)),
  );
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const heightOf = (value) => 0.95 - (0.9 * (value - low)) / (high - low || 1);
  for (const { share, verdict } of ruler.edges ?? []) {
    addShape(profile, "line", { x1: share, x2: share, y1: 0, y2: 1, class: verdict });
  }
  const points = values.map((value, at) => `${at / count},${heightOf(value)}`);
  addShape(profile, "polyline", { points: points.join(" ") });
  element("profile-range").textContent =
    `The profile along it runs between ${number(low)} and ${number(high)} /${unit}.`;
}

// ---- The cuts

class Cut {
  constructor(axis) {
    this.axis = axis;
    [this.down, this.across] = axesWithin(axis);
    this.figure = element("cut").content.firstElementChild.cloneNode(true);
    this.figure.id = `cut-${AXIS_NAMES[axis]}`;
    [this.caption, this.sheet, this.canvas, this.marks, this.slider] = [
      "figcaption", ".sheet", "canvas", "svg", "input",
    ].map((selector) => this.figure.querySelector(selector));
    [this.canvas.width, this.canvas.height] = [shape[this.across], shape[this.down]];
    this.marks.setAttribute("viewBox", `0 0 ${shape[this.across]} ${shape[this.down]}`);
    this.slider.max = shape[axis] - 1;
    this.slider.ariaLabel = `The cut across ${AXIS_NAMES[axis]}`;
    this.slider.hidden = shape[axis] === 1;
    this.listen();
    element("cuts").append(this.figure);
  }

  listen() {
    const { axis, sheet, slider } = this;
    const moveBy = (steps) => moveCuts({ [axis]: state.cuts[axis] + steps });
    slider.addEventListener("input", () => moveCuts({ [axis]: slider.valueAsNumber }));
    sheet.tabIndex = 0;
    sheet.addEventListener("wheel", (event) => {
      if (shape[axis] === 1 || event.ctrlKey) return;
      event.preventDefault();
      moveBy(Math.sign(event.deltaY));
    });
    sheet.addEventListener("keydown", (event) => {
      const steps = { ArrowUp: -1, ArrowLeft: -1, ArrowDown: 1, ArrowRight: 1, PageUp: -10, PageDown: 10 };
      if (shape[axis] === 1 || !(event.key in steps)) return;
      event.preventDefault();
      moveBy(steps[event.key]);
    });

    // A drag lays the ruler, and a click moves the other cuts.
    let press = null;
    sheet.addEventListener("pointerdown", (event) => {
      press = { event, from: this.voxelUnder(event), isDrag: false };
      sheet.setPointerCapture(event.pointerId);
    });
    sheet.addEventListener("pointermove", (event) => {
      const to = this.voxelUnder(event);
      showPointer(to);
      if (!press) return;
      const moved = Math.hypot(event.x - press.event.x, event.y - press.event.y);
      if (!(press.isDrag ||= moved > 3) || distance(press.from, to) === 0) return;
      state.ruler = { axis, from: press.from, to };
      showMarks();
    });
    sheet.addEventListener("pointerup", () => {
      if (press?.isDrag && state.ruler) state.ruler.edges = edgesOn(state.ruler);
      else if (press) moveCuts({ ...press.from.map(Math.floor) });
      press = null;
      showMarks();
    });
  }

  voxelUnder(event) {
    const box = this.sheet.getBoundingClientRect();
    const voxel = state.cuts.map((at) => at + 0.5);
    voxel[this.down] = clamp((event.y - box.top) / box.height, 0, 1) * shape[this.down];
    voxel[this.across] = clamp((event.x - box.left) / box.width, 0, 1) * shape[this.across];
    return voxel;
  }

  // All cuts have one scale.
  resize() {
    const extents = shape.map((count, axis) => count * spacing[axis]);
    const longest = Math.max(...extents.slice(shape[0] === 1 ? 1 : 0));
    const percent = (axis) => `${(100 * element("zoom").value * extents[axis]) / longest}%`;
    Object.assign(this.sheet.style, { width: percent(this.across), height: percent(this.down) });
    const frame = this.sheet.parentElement;
    const shareOf = (axis) => (state.cuts[axis] + 0.5) / shape[axis];
    frame.scrollLeft = shareOf(this.across) * frame.scrollWidth - frame.clientWidth / 2;
    frame.scrollTop = shareOf(this.down) * frame.scrollHeight - frame.clientHeight / 2;
  }

  paint() {
    const { axis, down, across, canvas } = this;
    const layer = data.layers[state.layer];
    const [black, white] = layer.shown;
    const limit = state.overlay && overlayLimit();
    const picture = new ImageData(canvas.width, canvas.height);
    const pixels = picture.data.fill(255);
    for (let row = 0, at = 0; row < shape[down]; row++) {
      for (let column = 0; column < shape[across]; column++, at += 4) {
        const index = state.cuts[axis] * strides[axis] + row * strides[down] + column * strides[across];
        const grey = 255 * clamp((valueIn(layer, index) - black) / (white - black), 0, 1);
        const excess = state.overlay ? clamp(overlayAt(index) / limit, -1, 1) : 0;
        const colour = excess > 0 ? RED : BLUE;
        for (let channel = 0; channel < 3; channel++) {
          pixels[at + channel] = grey + Math.abs(excess) * (colour[channel] - grey);
        }
      }
    }
    canvas.getContext("2d").putImageData(picture, 0, 0);
    this.slider.value = state.cuts[axis];
    const place = pointOf(state.cuts.map((at) => at + 0.5))[2 - axis];
    const which = `cut ${state.cuts[axis]} of 0 to ${shape[axis] - 1}`;
    this.caption.textContent =
      shape[axis] > 1 ? `${AXIS_NAMES[axis]} = ${length(place)} ${units}, ${which}` : "";
  }

  mark() {
    const { axis, down, across, marks } = this;
    const line = (from, to, kind) =>
      addShape(marks, "line", { x1: from[across], y1: from[down], x2: to[across], y2: to[down], class: kind });
    marks.replaceChildren();
    const crossing = state.cuts.map((at) => at + 0.5);
    for (const along of shape[0] > 1 ? [down, across] : []) {
      line(crossing.with(along, 0), crossing.with(along, shape[along]), "cross");
    }
    const { ruler } = state;
    if (ruler?.axis !== axis) return;
    line(ruler.from, ruler.to, "ruler");
    const [sideways, tick] = [sidewaysOf(ruler), Math.max(shape[down], shape[across]) / 50];
    for (const { voxel, verdict } of ruler.edges ?? []) {
      line(beside(voxel, sideways, -tick), beside(voxel, sideways, tick), verdict);
    }
  }
}

const cuts = (shape[0] > 1 ? AXES : [0]).map((axis) => new Cut(axis));

// `places` gives the new index of some of the cuts, by axis.
function moveCuts(places) {
  const before = [...state.cuts];
  for (const [axis, at] of Object.entries(places)) state.cuts[axis] = clamp(at, 0, shape[axis] - 1);
  if (state.ruler && state.cuts[state.ruler.axis] !== before[state.ruler.axis]) state.ruler = null;
  showAll();
}

function showPointer(voxel) {
  const index = indexOf(voxel);
  const place = pointOf(voxel).slice(0, shape[0] > 1 ? 3 : 2);
  const parts = place.map((at, xyz) => `${AXIS_NAMES[2 - xyz]} = ${length(at)}`);
  const value = number(valueIn(data.layers[state.layer], index));
  const name = state.overlay === "drawing" ? "less the drawing" : "spread";
  const overlay = state.overlay ? `; ${name} ${number(overlayAt(index))}` : "";
  element("pointer").textContent = `${parts.join(", ")} ${units}: ${value} /${unit}${overlay}`;
}

function showMarks() {
  cuts.forEach((cut) => cut.mark());
  showRuler();
}

function showAll() {
  cuts.forEach((cut) => cut.paint());
  showMarks();
}

// ---- The controls

const LEGENDS = {
  measured: () => "The rest of the image was filled in. This takes the rays through the object's middle.",
  spread: () => `Full orange is a spread of ${number(overlayLimit())} /${unit}. It is a weak guide to single pixels.`,
  drawing: () => `Orange is extra and blue is missing, in full at ${number(overlayLimit())} /${unit}.`,
};

// Each layer keeps its own grey window.
function showWindow() {
  const layer = data.layers[state.layer];
  const [low, high] = layer.window;
  layer.shown ??= [low, high];
  ["black", "white"].forEach((end, at) => {
    const limits = { min: low - (high - low) / 2, max: high + (high - low) / 2 };
    Object.assign(element(`${end}-slider`), limits).value = layer.shown[at];
    if (document.activeElement !== element(end)) element(end).value = number(layer.shown[at]);
  });
  showAll();
}

async function chooseLayers() {
  const chosen = { layer: element("layer").value, overlay: element("overlay").value };
  document.body.ariaBusy = true;
  await Promise.all(["image", ...Object.values(chosen)].map(unpack));
  if (chosen.layer !== element("layer").value || chosen.overlay !== element("overlay").value) return;
  Object.assign(state, chosen);
  element("legend").textContent = Object.values(chosen).map((name) => LEGENDS[name]?.() ?? "").join(" ");
  showWindow();
  document.body.ariaBusy = false;
}

for (const option of document.querySelectorAll("option")) {
  option.disabled = option.value !== "" && !(option.value in data.layers);
}
for (const id of ["layer", "overlay"]) element(id).addEventListener("change", chooseLayers);
["black", "white"].forEach((end, at) => {
  for (const input of [element(end), element(`${end}-slider`)]) {
    input.addEventListener("input", () => {
      if (Number.isNaN(input.valueAsNumber)) return;
      data.layers[state.layer].shown[at] = input.valueAsNumber;
      showWindow();
    });
  }
});
element("zoom").addEventListener("input", () => cuts.forEach((cut) => cut.resize()));
document.body.classList.toggle("slice", shape[0] === 1);
cuts.forEach((cut) => cut.resize());
chooseLayers();
