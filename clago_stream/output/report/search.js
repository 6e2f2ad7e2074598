// Node search, and the panel that describes the selection.

const MATCHES_SHOWN = 8;
let unpackedIndex;

// Unpacked at first use: a million nodes would hold up the first view.
function nodeIndex() {
  unpackedIndex ??= (async () => {
    const { ids, names, ...numbers } = PACKED.nodes;
    const [held, columns, percents] = await Promise.all(
      [numbers.held, numbers.columns, numbers.percents].map(unpackNumbers));
    const communityIds = await unpackJson(names);
    const starts = new Uint32Array(held.length + 1);
    held.forEach((number, node) => { starts[node + 1] = starts[node] + number; });
    const shares = (node) =>
      Array.from({ length: held[node] }, (_, i) => starts[node] + i)
        .map((at) => [communityIds[columns[at]], percents[at]])
        .sort((a, b) => b[1] - a[1]);
    return { ids: await unpackIds(ids), shares };
  })();
  return unpackedIndex;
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
      plural(shares(node).length, "community", "communities"))));
  }
  let pending;
  $("#found").textContent = `Searches ${scope}.`;
  $("#query").onfocus = nodeIndex;
  $("#query").oninput = () => {
    clearTimeout(pending);
    pending = setTimeout(search, searchable / 5000); // a long scan waits for a pause in typing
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
    ...listed("Overlaps most with", overlaps.map(([other, common]) =>
      row(chip(other), `${count(common)} shared`))),
  ];
}

function describeNode(shares) {
  if (!shares) return [note("Its memberships did not fit in this page: see memberships.csv.")];
  if (!shares.length) return [note("It is in no community.")];
  return listed("Communities, by gamma", shares.map(([id, percent]) => row(chip(id), `${percent}%`)));
}

function showDetail() {
  const panel = $("#detail");
  const { node, community, shares } = selection;
  const open = node !== undefined || community !== undefined;
  const hadFocus = panel.contains(document.activeElement);
  panel.classList.toggle("open", open);
  if (!open) return panel.replaceChildren(note("Select a community or a node to see it in every view."));
  const title = community ? [`Community ${community}`] : ["Node ", html("bdi", {}, shown(node))];
  const clear = html("button", { class: "plain", onclick: () => select({}) }, "Clear");
  panel.replaceChildren(
    html("div", { class: "heading" }, html("h2", {}, title), clear),
    ...(community ? describeCommunity(community) : describeNode(shares)));
  if (hadFocus) clear.focus();
}
