// The site's data, and the address, which holds all that a view depends on.

const SITE = JSON.parse(document.getElementById("contents").textContent);
const ARRAYS = { uint8: Uint8Array, int32: Int32Array, float32: Float32Array, float64: Float64Array };
const NO_BYTE = 255;
const loading = new Map(), arrived = new Map();

// Data comes as scripts, because a page that is opened from disk may not fetch.
window.densitystack = (name, content) => arrived.set(name, content);

function load(name) {
  if (!loading.has(name)) loading.set(name, read(name).then(unpack));
  return loading.get(name);
}

async function read(name) {
  const inline = document.getElementById(`data-${name}`);
  if (inline) return JSON.parse(inline.textContent);
  await new Promise((resolve, reject) => {
    const onerror = () => {
      loading.delete(name);
      reject(new Error(`The file data/${name}.js did not load. If the site has been updated, reload the page.`));
    };
    document.head.append(h("script", { src: `data/${name}.js`, onload: resolve, onerror }));
  });
  return arrived.get(name);
}

async function unpack(content) {
  for (const [key, value] of Object.entries(content)) {
    if (!value?.dtype) continue;
    const array = new ARRAYS[value.dtype](await inflate(value.data));
    content[key] = value.dtype === "uint8" ? Float32Array.from(array, (x) => (x === NO_BYTE ? NaN : x)) : array;
  }
  return content;
}

// A matrix has a row for each model.
const rowOf = (matrix, row, width) => matrix.subarray(row * width, (row + 1) * width);

const asked = () => new URLSearchParams(location.hash.slice(1));

function address(changes, from = asked()) {
  for (const [key, value] of Object.entries(changes)) {
    from.delete(key);
    for (const each of [value].flat()) if (each != null) from.append(key, each);
  }
  return `#${from}`;
}

const go = (changes) => { location.hash = address(changes); };

// The address of another view, with the same choices. Only a model's page and a table's order don't carry over.
const viewAddress = (view, more = {}) => address({ view, name: null, sort: null, ...more });

// What the address asks for and the site lacks. It is said above the view.
let unknown = [];

// The position among `options` of the address's value for `key`.
function choice(key, options, usual = 0) {
  const value = asked().get(key), place = options.indexOf(value);
  if (value !== null && place < 0) unknown.push(`${key} “${value}”`);
  return place < 0 ? usual : place;
}

// A model's colour follows from its position among these names, so one that is unticked leaves a blank.
const chosenNames = (target) => (asked().has("model") ? asked().getAll("model") : target.featured);

// The chosen models' numbers, with a hole for each blank. `map` and `forEach` pass over holes.
function chosenModels(target) {
  const chosen = [];
  chosenNames(target).forEach((name, place) => {
    const model = target.models.indexOf(name);
    if (model >= 0 && !chosen.includes(model)) chosen[place] = model;
    if (model < 0 && name) unknown.push(`model “${name}”`);
  });
  return chosen;
}

const ENTRIES = new Map(SITE.models.map((entry) => [entry.name, entry]));
const isReplayed = (name) => ENTRIES.get(name)?.role === "replayed";
const labelOf = (name) => (isReplayed(name) ? `${name} (replayed)` : name);
