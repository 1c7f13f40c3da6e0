// Spectra and waterfalls. A spectrum is a list of levels in dB from full scale, with the carrier in the middle.

const SPAN_KHZ = 13000 / 12;
const FLOOR_DB = -110;
const DIRECTIONS = [
  { key: "downlink", title: "Downlink, as sent", tone: "call" },
  { key: "uplink", title: "Uplink, as received", tone: "talk" },
];

function spectrumHeading({ key, title }, carrier) {
  return el("h3", title, " ", faint(`${megahertz(carrier[`${key}_hz`])} · dBFS per bin`));
}

/** A plot of `mean`, and behind it `peak` if there is one. */
function spectrumPlot(tone, mean, peak) {
  const x = (khz) => 0.5 + khz / SPAN_KHZ;
  const y = (db) => Math.min(Math.max(db / FLOOR_DB, 0), 1);
  const line = (levels) => levels.map((db, bin) => `${bin / levels.length},${y(db)}`).join("L");
  const offsets = [-400, -200, 0, 200, 400];
  const steps = [0, -25, -50, -75, -100];
  const vector = (tag, attributes) => {
    const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
    Object.entries(attributes).forEach(([name, value]) => node.setAttribute(name, value));
    return node;
  };
  const grid = [...offsets.map((khz) => `M${x(khz)},0V1`), ...steps.map((db) => `M0,${y(db)}H1`)];
  const svg = fill(
    vector("svg", { viewBox: "0 0 1 1", preserveAspectRatio: "none", role: "img", "aria-label": "Spectrum" }),
    vector("path", { class: "grid", d: grid.join("") }),
    peak && vector("path", { class: "peak", d: `M${line(peak)}` }),
    vector("path", { class: "mean", d: `M-1,2V${y(mean[0])}L${line(mean)}H2V2` }),
  );
  const offset = (khz) => (khz === 0 ? "0 kHz" : signed(khz > 0 ? `+${khz}` : khz));
  return el(
    `.plot.${tone}`,
    svg,
    offsets.map((khz) => el("span.x", { style: { left: percent(x(khz)) } }, offset(khz))),
    steps.map((db) => el("span.y", { style: { top: percent(y(db)) } }, signed(db))),
  );
}

/** The colour of a level, as red, green, blue and opacity. */
function heat(db) {
  const stops = [[10, 14, 30], [28, 44, 110], [30, 110, 170], [40, 185, 160], [190, 230, 100], [255, 250, 215]];
  const place = Math.min(Math.max((db + 100) / 90, 0), 0.999) * (stops.length - 1);
  const [low, high] = stops.slice(Math.floor(place));
  return [...low.map((value, n) => value + (high[n] - value) * (place % 1)), 255];
}

/** Paints a canvas with one pixel for each level that `level(x, y)` gives. */
function paintWaterfall(canvas, width, height, level) {
  const image = new ImageData(width, height);
  for (let pixel = 0; pixel < width * height; pixel++) {
    image.data.set(heat(level(pixel % width, Math.floor(pixel / width))), 4 * pixel);
  }
  Object.assign(canvas, { width, height }).getContext("2d").putImageData(image, 0, 0);
  return canvas;
}
