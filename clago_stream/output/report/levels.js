// The level control, and a community's parent and children.

const CHILDREN_SHOWN = 24; // the rest are folded away
const levelView = (number) => views.find(({ level }) => level === number);

function showLevels() {
  const ordered = views.toSorted((a, b) => (a.level ?? -1) - (b.level ?? -1));
  $("#levels .wrap").append(...ordered.map((each) => {
    each.radio = html("input", { type: "radio", name: "level", onchange: () => changeLevel(each) });
    const name = each.level === null ? "This result" : `Level ${each.level}`;
    const own = each === views[0] && each.level !== null ? " (this result)" : "";
    const size = html("small", {}, plural(each.total, "community", "communities"));
    return html("label", {}, each.radio, html("span", {}, name, own, " ", size));
  }));
  $("#levels").hidden = views.length < 2;
}

// A node is the same at every level, so it stays selected. A community's number is not.
function changeLevel(next) {
  const { node } = selection;
  showView(next);
  select(node === undefined ? {} : { node, loading: true });
  if (node !== undefined) selectNode(node);
}

// It has no data-community, since that would mean a community of the level in view.
function relativeLink(other, id, size) {
  const onclick = () => {
    showView(other);
    select({ community: id });
  };
  const members = size ? [html("small", {}, ` ${plural(size, "member")}`)] : [];
  return html("button", { class: "plain", onclick }, id, members);
}

function describeParent(parent) {
  const above = levelView(view.level + 1);
  if (!above) return [];
  const size = above.rows.find(({ id }) => id === parent)?.size;
  return [html("div", { id: "parent" }, html("h3", {}, `Parent at level ${above.level}`),
    parent === undefined ? note("It was pruned.") : wrap(relativeLink(above, parent, size)))];
}

function describeChildren(community) {
  const below = levelView(view.level - 1);
  if (!below) return [];
  const links = below.rows.filter(({ parent }) => parent === community)
    .map(({ id, size }) => relativeLink(below, id, size));
  const rest = links.splice(CHILDREN_SHOWN);
  const parts = [html("h3", {}, `Children at level ${below.level}`), wrap(links)];
  if (rest.length) parts.push(html("details", {}, html("summary", {}, `${count(rest.length)} more`), wrap(rest)));
  if (below.rows.length < below.total) parts.push(note("Any that their level’s table leaves out are not listed."));
  else if (!links.length) parts.push(note("They were pruned."));
  return [html("div", { id: "children" }, parts)];
}

const describeRelatives = ({ id, parent }) =>
  view.level === null ? [] : [...describeParent(parent), ...describeChildren(id)];
