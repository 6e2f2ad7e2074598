// Unpack the data and fill in the page.

let whole; // what is the same at every level: the overview, and the graph with its layout

function showOverview({ nodes, edges }, { total, overlapping, unplaced, omitted, hasGamma }) {
  const facts = [
    ["Communities", total], ["Nodes", nodes], ["Edges", edges],
    ["Nodes in several", overlapping], ["Nodes in none", unplaced],
  ];
  const known = facts.filter(([, value]) => value !== null);
  $("#figures").replaceChildren(...figures(known.map(([name, value]) => [name, count(value)])));
  $("#omitted ul").replaceChildren(...omitted.map((text) => html("li", {}, text)));
  $("#omitted").hidden = !omitted.length;
  $("#no-gamma").hidden = hasGamma;
}

function showView(next) {
  const { overview, graph, points, timeline } = whole;
  view = next;
  view.radio.checked = true;
  selection = {};
  watchers.length = 0;
  communities.clear();
  const colours = graph || timeline ? COLOURS : 1; // only these drawings need more than labels
  view.rows.forEach((each, rank) => communities.set(each.id, { ...each, colour: `--c${rank % colours}` }));
  for (const old of document.querySelectorAll("main .scroll, main .pager")) old.remove();

  // A drawing takes the width that its neighbours leave, so all are shown before any is drawn.
  $("#map").hidden = !view.rows.length;
  $("#graph").hidden = !graph;
  $("#timeline").hidden = !timeline || view !== views[0];
  showOverview(overview, view);
  showCommunities(overview.hasGraph);
  showBridges(view.bridges);
  showSearch(overview);
  const centres = graph ? showGraph(graph, points, view.graphShares) : new Map();
  showMap(view.map, centres);
  if (!$("#timeline").hidden) showTimeline(timeline);
  watchers.push(showDetail);
}

async function unpackView(packed) {
  const parts = ["facts", "communities", "map", "bridges", "graphShares"];
  const [facts, rows, map, bridges, graphShares] =
    await Promise.all(parts.map((part) => unpackJson(packed[part])));
  return { ...facts, rows, map, bridges, graphShares };
}

async function start() {
  const [overview, graph, timeline] =
    await Promise.all(["overview", "graph", "timeline"].map((part) => unpackJson(PACKED[part])));
  views.push(...await Promise.all([PACKED, ...PACKED.levels].map(unpackView)));
  // Laid out once, so that nodes keep their places and only change colour between levels.
  whole = { overview, graph, timeline, points: graph && layOutGraph(graph, views[0].graphShares) };
  $("#summary pre").append(overview.summary);
  showLevels();
  showView(views[0]);
  select({});

  addEventListener("click", ({ target }) => {
    const community = target.closest(".node, [data-community]")?.dataset.community;
    if (community) select({ community });
  });
  addEventListener("keydown", ({ key }) => key === "Escape" && select({}));
}

start()
  .catch((error) => {
    $("#failure").hidden = false;
    $("#failure").append(`This browser could not show the report: ${error}`);
    throw error;
  })
  .finally(() => document.body.removeAttribute("aria-busy"));
