/** The pickers for format, size and rate. A range is offered as the usual values that lie in it. */
export const FORMATS_SCRIPT = `
const USUAL_SIZES = [
  [320, 240], [640, 360], [640, 480], [800, 600], [1280, 720], [1280, 960], [1920, 1080], [2560, 1440], [3840, 2160],
];
const USUAL_RATES = [1, 5, 10, 15, 24, 25, 30, 50, 60, 120];

function sizesOf(offer) {
  if (offer.kind === "discrete") return [offer];
  const fits = (value, least, most, step) => value >= least && value <= most && (value - least) % step === 0;
  return [...USUAL_SIZES, [offer.maxWidth, offer.maxHeight]]
    .filter(([width]) => fits(width, offer.minWidth, offer.maxWidth, offer.stepWidth))
    .filter(([, height]) => fits(height, offer.minHeight, offer.maxHeight, offer.stepHeight))
    .map(([width, height]) => ({ width, height, rates: offer.rates }));
}

function ratesOf(offer) {
  return offer.kind === "discrete" ? [offer.fps] : USUAL_RATES.filter((fps) => fps >= offer.minFps && fps <= offer.maxFps);
}

function fill(id, choices, chosen) {
  byId(id).replaceChildren(...[...new Map(choices)].map(([value, text]) => element("option", { value }, text)));
  byId(id).value = chosen;
  byId(id).disabled = byId(id).length < 2;
}

function showFormats({ offered, current = { format: offered[0]?.fourcc, width: 640, height: 480 } }) {
  const key = ({ width, height }) => width + "x" + height;
  const sizes = offered.find(({ fourcc }) => fourcc === current.format)?.sizes.flatMap(sizesOf) ?? [];
  const rates = (sizes.find((size) => key(size) === key(current)) ?? sizes.at(-1))?.rates.flatMap(ratesOf) ?? [];
  const everySize = [...sizes, current].sort((a, b) => a.width - b.width || a.height - b.height);
  const everyRate = [...rates, ...current.fps ? [current.fps] : []].sort((a, b) => a - b);
  fill("format", offered.map(({ fourcc, description }) => [fourcc, fourcc + " \\u00b7 " + description]), current.format);
  fill("size", everySize.map((size) => [key(size), size.width + " \\u00d7 " + size.height]), key(current));
  fill("rate", everyRate.map((fps) => [fps, Number(fps.toFixed(2)) + " fps"]), current.fps);
}

function changeFormat() {
  const [width, height] = byId("size").value.split("x").map(Number);
  const change = { format: byId("format").value || undefined, width, height, fps: Number(byId("rate").value) || undefined };
  ask("format", change).catch((error) => (notify(error), ask("format"))).then(showFormats, notify);
}
`;
