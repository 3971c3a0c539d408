// Show the view that the address names.

const VIEWS = { overview: overviewView, forecasts: forecastsView, leaderboard: leaderboardView,
  calibration: calibrationView, tails: tailsView, weights: weightsView, models: modelsView, about: aboutView };
const main = document.querySelector("main"), library = loadPlotly();
let shown = null;

async function build() {
  unknown = [];
  const view = SITE.views[choice("view", SITE.views)], ids = SITE.targets.map((each) => each.id), chosen = choice("target", ids);
  const kept = { view: asked().get("view"), name: asked().get("name") };
  const targets = menu("target", "Target", SITE.targets.map((each) => each.title), chosen,
    (place) => { location.hash = address({ ...kept, target: ids[place] }, new URLSearchParams()); });
  const [target] = await Promise.all([load(SITE.targets[chosen].file), library]);
  const content = await VIEWS[view](target);
  const notice = unknown.length > 0 && h("p", { class: "note", role: "alert" }, `This site has no ${[...new Set(unknown)].join(" and no ")}. The usual choice is shown instead.`);
  return { view, page: `${view} ${kept.name}`, targets: [targets, (target.description || !targets) && h("p", { class: "hint" }, target.description || target.title)].filter(Boolean), content: h("div", {}, notice, content) };
}

// A view is made afresh for each address, so the focus, open tables and scrolling are carried over by id.
function replace({ view, page, targets, content }) {
  const isSame = page === shown, focused = document.activeElement?.id, top = scrollY;
  const states = [...main.querySelectorAll("details, .scroll, .choices")].map(({ id, open, scrollTop, scrollLeft }) => ({ id, open, scrollTop, scrollLeft }));
  main.querySelectorAll(".chart").forEach((node) => Plotly.purge(node));
  main.replaceChildren(content);
  document.getElementById("targets").replaceChildren(...targets);
  for (const link of document.querySelectorAll("nav a")) {
    link.href = viewAddress(link.dataset.view);
    link.ariaCurrent = link.dataset.view === view ? "page" : null;
  }
  document.title = [asked().get("name") ?? (view !== SITE.views[0] && capital(view)), SITE.title].filter(Boolean).join(" · ");
  if (isSame) for (const { id, ...state } of states) Object.assign(document.getElementById(id) ?? {}, state);
  if (shown !== null) {
    ((isSame && document.getElementById(focused)) || main).focus({ preventScroll: true });
    scrollTo(0, isSame ? top : 0);
  }
  shown = page;
  return Promise.all([...main.querySelectorAll(".chart")].map((node) => drawings.get(node)()));
}

async function show() {
  const hash = location.hash;
  main.ariaBusy = "true";
  try {
    const built = await build();
    if (hash === location.hash) await replace(built);
  } catch (error) {
    main.replaceChildren(h("p", { class: "note", role: "alert" }, `This view can't be shown. ${error.message}`));
    console.error(error);
  }
  if (hash === location.hash) Object.assign(main, { ariaBusy: "false" }).dataset.address = hash;
}

// One view is built at a time, since each reads the address as it goes.
let queue = Promise.resolve();
const refresh = () => { queue = queue.then(show); };
addEventListener("hashchange", refresh);
document.getElementById("skip").onclick = () => main.focus();
if (document.readyState === "loading") addEventListener("DOMContentLoaded", refresh);
else refresh();
