// Unpack the data and fill in the page.

function showOverview({ nodes, edges, total, overlapping, unplaced, omitted, summary }) {
  const facts = [
    ["Communities", total], ["Nodes", nodes], ["Edges", edges],
    ["Nodes in several", overlapping], ["Nodes in none", unplaced],
  ];
  const known = facts.filter(([, value]) => value !== null);
  $("#figures").append(...figures(known.map(([name, value]) => [name, count(value)])));
  $("#omitted ul").append(...omitted.map((text) => html("li", {}, text)));
  $("#omitted").hidden = !omitted.length;
  $("#summary pre").append(summary);
}

async function start() {
  const parts = ["overview", "communities", "map", "bridges", "graph", "timeline"];
  const [overview, rows, map, bridges, graph, timeline] =
    await Promise.all(parts.map((part) => unpackJson(PACKED[part])));
  const colours = graph || timeline ? COLOURS : 1; // only these drawings need more than labels
  rows.forEach((each, rank) => communities.set(each.id, { ...each, colour: `--c${rank % colours}` }));

  // A drawing takes the width that its neighbours leave, so all are shown before any is drawn.
  $("#map").hidden = !rows.length;
  $("#graph").hidden = !graph;
  $("#timeline").hidden = !timeline;
  showOverview(overview);
  showCommunities(overview.hasGraph);
  showBridges(bridges);
  showSearch(overview);
  const centres = graph ? showGraph(graph) : new Map();
  showMap(map, centres);
  if (timeline) showTimeline(timeline);
  watchers.push(showDetail);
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
