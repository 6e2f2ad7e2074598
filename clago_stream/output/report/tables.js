// The tables of communities and of bridging nodes.

const PAGE_ROWS = 10;

// A column is {name, cell, key, number, rising}: it sorts if it has a key, upwards at first if
// `rising`. The rows come sorted by the column `sorted`. Return a function that turns to a row.
function pagedTable(parent, rows, columns, sorted, rowAttributes = () => ({})) {
  const body = html("tbody");
  const place = html("span", { role: "status" });
  const turner = (name, step) =>
    html("button", { class: "plain", onclick: () => show(first + step) }, name);
  const [back, forward] = [turner("Previous", -PAGE_ROWS), turner("Next", PAGE_ROWS)];
  const align = (column) => ({ class: column.number ? "number" : "" });
  const heads = columns.map((column) => {
    const onclick = () => sort(column, column === by ? !rising : Boolean(column.rising));
    const label = column.key ? html("button", { onclick }, column.name) : column.name;
    return html("th", { scope: "col", ...align(column) }, label);
  });
  let first, order, by, rising;

  function show(start) {
    first = start;
    const page = order.slice(first, first + PAGE_ROWS);
    const cells = (item) => columns.map((column) => html("td", align(column), column.cell(item)));
    body.replaceChildren(...page.map((item) => html("tr", rowAttributes(item), cells(item))));
    place.textContent = `${count(first + 1)}–${count(first + page.length)} of ${count(rows.length)}`;
    back.disabled = first === 0;
    forward.disabled = first + PAGE_ROWS >= rows.length;
    markSelected(body);
  }

  function sort(column, upwards) {
    [by, rising] = [column, upwards];
    order = rows.toSorted((a, b) => {
      const [x, y] = [column.key(a), column.key(b)];
      return (x === null) - (y === null) || ((x > y) - (x < y)) * (rising ? 1 : -1);
    });
    for (const head of heads) head.removeAttribute("aria-sort");
    heads[columns.indexOf(column)].setAttribute("aria-sort", rising ? "ascending" : "descending");
    show(0);
  }

  const table = html("table", {}, html("thead", {}, html("tr", {}, heads)), body);
  parent.append(html("div", { class: "scroll" }, table));
  if (rows.length > PAGE_ROWS) parent.append(html("div", { class: "pager" }, place, back, forward));
  sort(columns[sorted], Boolean(columns[sorted].rising));
  return (item) => {
    const at = order.indexOf(item);
    if (at >= 0 && at - (at % PAGE_ROWS) !== first) show(at - (at % PAGE_ROWS));
  };
}

function numberColumn(name, field, format = count, rising = false) {
  return { name, number: true, rising, key: (item) => item[field], cell: (item) => format(item[field]) };
}

function showCommunities(hasGraph) {
  const rows = [...communities.values()];
  const remark = $("#communities .note");
  if (!rows.length) {
    return remark.replaceChildren(`This ${view === views[0] ? "result" : "level"} has no communities.`);
  }
  const core = view.hasGamma ? "with the highest gamma" : "in the fewest communities";
  remark.replaceChildren(
    "Shared members are also in another community. ",
    hasGraph
      ? "Low conductance means that few edges leave. Core members have the most edge weight inside."
      : `Conductance needs --graph. Without it, core members are those ${core}.`,
  );
  const bar = (size) => html("span", { class: "bar", style: `--part: ${(100 * size) / rows[0].size}%` });
  const columns = [
    { name: "Community", rising: true, key: ({ id }) => BigInt(id), cell: ({ id }) => chip(id) },
    numberColumn("Size", "size", (size) => [count(size), bar(size)]),
    numberColumn("Shared", "shared"),
    hasGraph && numberColumn("Conductance", "conductance", (value) => fixed(value, 3), true),
    { name: "Core members", cell: ({ core }) => wrap(core.map((id) => nodeLink(id))) },
  ].filter(Boolean);
  const turnTo = pagedTable($("#communities"), rows, columns, 1, ({ id }) => ({ "data-community": id }));
  watchers.push(() => turnTo(communities.get(selection.community)));
}

function showBridges(bridges) {
  const remark = $("#bridges .note");
  if (!bridges.length) return remark.replaceChildren("No node is in more than one community.");
  remark.replaceChildren(view.hasGamma
    ? "The nodes that are divided most evenly among the most communities. A spread of 3 is like equal shares in three."
    : "The nodes that are in the most communities.");
  const chips = ({ shares, held }) =>
    wrap(shares.map(shareChip), held > shares.length ? `and ${held - shares.length} more` : "");
  const columns = [
    { name: "Node", cell: ({ id }) => nodeLink(id) },
    view.hasGamma && numberColumn("Spread", "spread", (value) => fixed(value, 2)),
    bridges[0].degree !== null && numberColumn("Degree", "degree"),
    { name: "Communities", key: ({ held }) => held, cell: chips },
  ].filter(Boolean);
  pagedTable($("#bridges"), bridges, columns, view.hasGamma ? 1 : columns.length - 1);
}
