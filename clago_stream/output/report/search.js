// Node search, and the panel that describes the selection.

const MATCHES_SHOWN = 8;
let unpackedIds, pendingSearch;

// Return a function that gives a node's shares.
async function unpackShares(packed) {
  const [held, columns] = await Promise.all([packed.held, packed.columns].map(unpackNumbers));
  const percents = packed.percents && await unpackNumbers(packed.percents);
  const communityIds = await unpackJson(packed.names);
  const starts = new Uint32Array(held.length + 1);
  held.forEach((number, node) => { starts[node + 1] = starts[node] + number; });
  return (node) =>
    Array.from({ length: held[node] }, (_, i) => starts[node] + i)
      .map((at) => [communityIds[columns[at]], percents ? percents[at] : null])
      .sort((a, b) => b[1] - a[1]);
}

// The other levels may have room for only some of the nodes. The rest have no shares.
async function unpackOtherShares(packed) {
  const [shares, known] = await Promise.all([unpackShares(packed), unpackNumbers(PACKED.nodes.known)]);
  let seen = 0;
  const places = known.map((isKnown) => (seen += isKnown));
  return (node) => (known[node] ? shares(places[node] - 1) : undefined);
}

// Unpacked at first use: a million nodes would hold up the first view.
async function nodeIndex() {
  const asked = view;
  unpackedIds ??= unpackIds(PACKED.nodes.ids);
  asked.shares ??= asked === views[0]
    ? unpackShares(PACKED.nodes) : unpackOtherShares(PACKED.nodes.levels[views.indexOf(asked) - 1]);
  const [ids, shares] = await Promise.all([unpackedIds, asked.shares]);
  return asked === view ? { ids, shares } : nodeIndex(); // the level may have changed meanwhile
}

async function selectNode(id) {
  const { ids, shares } = await nodeIndex();
  const node = ids.indexOf(id);
  select(node < 0 ? { node: id } : { node: id, shares: shares(node) });
}

// The exact id first, then those that start with the query, then those that hold it.
function findNodes(ids, query) {
  const lower = query.toLowerCase();
  const ranks = [[], [], []];
  let total = 0;
  ids.forEach((id, node) => {
    const at = shown(id).toLowerCase().indexOf(lower);
    if (at < 0) return;
    const rank = ranks[id === query ? 0 : at === 0 ? 1 : 2];
    if (rank.length < MATCHES_SHOWN) rank.push(node);
    total++;
  });
  return { total, best: ranks.flat().slice(0, MATCHES_SHOWN) };
}

function showSearch({ nodes, searchable, longestId }) {
  const scope = searchable < nodes
    ? `the ${count(searchable)} of ${count(nodes)} nodes that fit in this page`
    : plural(nodes, "node");
  async function search() {
    const { ids, shares } = await nodeIndex();
    const query = [...$("#query").value].slice(0, longestId).join("");
    const { total, best } = query ? findNodes(ids, query) : { best: [] };
    $("#found").textContent = query
      ? `${plural(total, "match", "matches")} among ${scope}.` : `Searches ${scope}.`;
    $("#matches").replaceChildren(...best.map((node) => row(
      nodeLink(ids[node], () => select({ node: ids[node], shares: shares(node) })),
      shares(node) ? plural(shares(node).length, "community", "communities") : "")));
  }
  $("#matches").replaceChildren();
  $("#found").textContent = `Searches ${scope}.`;
  if ($("#query").value) search();
  $("#query").onfocus = nodeIndex;
  $("#query").oninput = () => {
    clearTimeout(pendingSearch);
    pendingSearch = setTimeout(search, searchable / 5000); // a long scan waits for a pause in typing
  };
  $("#query").onkeydown = (event) => {
    if (event.key === "Enter") search().then(() => $("#matches button")?.click());
  };
}

const listed = (title, rows) =>
  rows.length ? [html("h3", {}, title), html("ul", { class: "rows" }, rows)] : [];

function describeCommunity(id) {
  if (!communities.has(id)) return [note("It ended before the last step, or is left out of the table.")];
  const { size, shared, conductance, core, overlaps } = communities.get(id);
  const facts = [["Size", count(size)], ["Shared", count(shared)]];
  if (conductance !== null) facts.push(["Conductance", fixed(conductance, 3)]);
  return [
    html("dl", { class: "figures" }, figures(facts)),
    html("h3", {}, "Core members"),
    wrap(core.map((node) => nodeLink(node))),
    ...describeRelatives(communities.get(id)),
    ...listed("Overlaps most with", overlaps.map(([other, common]) =>
      row(chip(other), `${count(common)} shared`))),
  ];
}

function describeNode({ shares, loading }) {
  if (loading) return [];
  const file = view === views[0] ? "memberships.csv" : `levels/${view.level}.txt`;
  if (!shares) return [note(`Its memberships did not fit in this page: see ${file}.`)];
  if (!shares.length) return [note("It is in no community.")];
  if (!view.hasGamma) return listed("Communities", shares.map(([id]) => row(chip(id), "")));
  return listed("Communities, by gamma", shares.map(([id, percent]) => row(chip(id), `${percent}%`)));
}

function showDetail() {
  const panel = $("#detail");
  const { node, community } = selection;
  const open = node !== undefined || community !== undefined;
  const hadFocus = panel.contains(document.activeElement);
  panel.classList.toggle("open", open);
  if (!open) return panel.replaceChildren(note("Select a community or a node to see it in every view."));
  const title = community ? [`Community ${community}`] : ["Node ", html("bdi", {}, shown(node))];
  if (view.level !== null) title.push(" ", html("small", {}, `at level ${view.level}`));
  const clear = html("button", { class: "plain", onclick: () => select({}) }, "Clear");
  panel.replaceChildren(
    html("div", { class: "heading" }, html("h2", {}, title), clear),
    ...(community ? describeCommunity(community) : describeNode(selection)));
  if (hadFocus) clear.focus();
}
