"""The report as a reader uses it, opened as a local file."""

import json
from itertools import combinations

import numpy as np
import pytest
from selenium.webdriver.common.keys import Keys

from clago_stream.cli.report import report
from clago_stream.cli.track import track
from clago_stream.graph.graph import Graph
from clago_stream.output.report.page import write_report
from tests.support.browser import Browser
from tests.support.reports import make_report, write_levels, write_nested

AWKWARD_IDS = [
    "</script><script>document.title = 'ran'</script>",
    "<!--<script>",
    "<b>bold</b> &amp; ${script} $data",
    'say "hi", it\'s \\n',
    "two\nlines\tand a tab",
    "two\u2028lines",
    "=cmd()",
    "'=quoted",
    "__proto__",
    "Zoë 😀",
    "Zoë 😁",
    "",
    "007",
    7,
    2**63 - 1,
    2**63 - 2,
    -(2**63),
]


@pytest.fixture(scope="module")
def running():
    browser = Browser()
    yield browser
    browser.driver.quit()


@pytest.fixture
def browser(running):
    """Every test also checks that its page asked for nothing but itself, and logged nothing."""
    yield running
    assert (running.console(), running.requests()) == ([], [running.driver.current_url])


def ring(count):
    return [(node, (node + 1) % count) for node in range(count)]


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """Community 3c, for c below 12, is the next c + 2 nodes of a ring. n0 is in 0 and 33."""
    labels = 3 * np.repeat(np.arange(12), np.arange(12) + 2)
    gamma = np.eye(34)[labels]
    gamma[0, [0, 33]] = 0.75, 0.25
    ids = [f"n{node}" for node in range(len(labels))]
    return make_report(tmp_path_factory.mktemp("ring"), ids, gamma, ring(len(ids)))


def listed(browser):
    return list(map(int, browser.texts("#communities tbody tr", "data-community")))


def test_the_table_sorts_by_number_and_turns_pages(browser, page):
    browser.open(page)
    assert browser.texts("header dd") == ["12", "90", "90", "1", "0"]
    assert listed(browser) == list(range(33, 3, -3))
    browser.one("#communities .pager button:last-child").click()
    assert listed(browser) == [3, 0]
    by_id, _, _, by_conductance = browser.all("#communities th button")
    by_id.send_keys(Keys.ENTER)
    assert listed(browser) == list(range(0, 30, 3))
    by_conductance.click()
    by_conductance.click()
    assert browser.texts("#communities td:nth-child(4)")[:3] == ["0.500", "0.333", "0.250"]
    assert browser.texts("#communities [aria-sort=descending]") == ["Conductance"]


def test_a_selection_shows_in_every_view(browser, page):
    browser.open(page)
    browser.one('#map [data-community="3"]').click()
    assert browser.texts("#communities tr.selected", "data-community") == ["3"]  # on page two
    assert browser.texts("#graph .mark.selected") == ["n2", "n3", "n4"]
    assert browser.texts("#detail h2") == ["Community 3"]

    browser.one('#communities tr[data-community="0"] td:nth-child(3)').click()
    assert browser.texts("#map .mark.selected", "data-community") == ["0"]
    assert browser.texts("#bridges .selected") == ["0 75%"]

    browser.driver.execute_script("arguments[0].focus()", browser.one('#map [tabindex="0"]'))
    for key in (Keys.ARROW_RIGHT, Keys.ENTER):
        browser.driver.switch_to.active_element.send_keys(key)
    assert browser.texts("#detail h2") == ["Community 30"]
    browser.driver.switch_to.active_element.send_keys(Keys.ESCAPE)
    assert not browser.all(".selected[data-community]")


def test_search_finds_a_node_and_its_communities(browser, page):
    browser.open(page)
    assert browser.search("N8")[:3] == ["n8", "n80", "n81"]
    assert browser.texts("#found") == ["11 matches among 90 nodes."]
    assert browser.search("absent") == []
    browser.one("#query").clear()
    browser.one("#query").send_keys("n0", Keys.ENTER)
    browser.wait(lambda: browser.texts("#detail h2") == ["Node n0"])
    assert browser.texts("#detail li > *") == ["0", "75%", "33", "25%"]


def test_a_narrow_window_needs_no_sideways_scroll(browser, page):
    browser.open(page)
    metrics = {"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    browser.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    width = browser.driver.execute_script("return document.documentElement.scrollWidth")
    browser.driver.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    assert width <= 360


def test_ids_stay_text(browser, tmp_path):
    count, ids = len(AWKWARD_IDS), list(map(str, AWKWARD_IDS))
    gamma = (np.eye(count) + np.roll(np.eye(count), 1, axis=1)) / 2
    browser.open(make_report(tmp_path / "<b>$x", AWKWARD_IDS, gamma, ring(count)))
    assert browser.driver.title == "Communities in <b>$x"
    assert browser.texts("#bridges .node", "title") == ids[:10]
    browser.one("#bridges .pager button:last-child").click()
    assert browser.texts("#bridges .node", "title") == ids[10:]
    for node in filter(None, ids):
        assert browser.search(node.split("\n")[0])[0] == node
    browser.search("</script>")
    browser.one("#matches .node").click()
    assert browser.texts("#detail bdi") == ids[:1]
    assert (len(browser.all("script")), browser.all("b")) == (2, [])


@pytest.mark.parametrize("nodes", [0, 3])
def test_a_result_without_communities(browser, tmp_path, nodes):
    edges = ring(nodes) or None
    browser.open(make_report(tmp_path, range(nodes), np.zeros((nodes, 0)), edges))
    assert browser.texts("#communities .note") == ["This result has no communities."]
    assert browser.search("2") == ["2"][:nodes]


def open_nested(browser, folder, **options):
    page, ids = write_nested(folder, **options), np.array([f"n{n}" for n in range(14)], object)
    write_report(folder, page, Graph.from_edges(ids, *np.transpose(ring(14))))
    browser.open(page)


def press(browser, key):
    browser.driver.switch_to.active_element.send_keys(key)


def chosen_level(browser):
    return browser.texts("#levels label:has(:checked)")[0]


def test_the_level_control_switches_every_view(browser, tmp_path):
    open_nested(browser, tmp_path, level=1)
    assert chosen_level(browser) == "Level 1 (this result) 2 communities"
    places = list(map(float, browser.texts("#graph circle", "cx")))
    browser.one("#query").send_keys("n0", Keys.ENTER)
    browser.wait(lambda: browser.texts("#detail li > *") == ["0", "90%", "1", "10%"])

    browser.one("#levels :checked").send_keys(Keys.ARROW_LEFT)
    browser.wait(lambda: browser.texts("#detail li") == ["0", "1", "2"])
    assert browser.texts("#detail h2") == ["Node n0 at level 0"]
    assert browser.texts("#matches li > span") == ["3 communities"]
    assert browser.texts("header dd") == ["4", "14", "14", "2", "0"]
    assert listed(browser) == [0, 1, 2, 3]
    assert len(browser.all("#map .mark")) == 4
    assert browser.texts("#graph .several") == ["n0", "n5"]
    moved = list(map(float, browser.texts("#graph circle", "cx")))
    assert moved == pytest.approx(places, abs=15)  # a scroll bar may come or go
    assert browser.one("#no-gamma").is_displayed()
    assert browser.texts("#bridges th") == ["Node", "Degree", "Communities"]
    assert "%" not in browser.one("body").text

    press(browser, Keys.ARROW_RIGHT)
    press(browser, Keys.ARROW_RIGHT)
    browser.wait(lambda: browser.texts("#detail li > *") == ["0", "100%"])
    assert (listed(browser), browser.all("#bridges table")) == ([0], [])
    assert not browser.one("#no-gamma").is_displayed()


def test_parents_and_children_are_links_that_know_lasting_ids(browser, tmp_path):
    open_nested(browser, tmp_path, community_ids=[40, 7, 0, 12])
    browser.one('#map [data-community="0"]').click()
    assert browser.texts("#parent button") == ["1 6 members"]
    assert not browser.all("#children")
    browser.one("#parent button").send_keys(Keys.ENTER)
    assert chosen_level(browser) == "Level 1 2 communities"
    assert browser.texts("#communities tr.selected", "data-community") == ["1"]
    assert browser.texts("#children button") == ["0 4 members", "12 2 members"]
    assert browser.all("#detail :focus")

    browser.all("#children button")[1].click()
    assert browser.texts("#detail h2") == ["Community 12 at level 0"]
    assert browser.texts("#graph .mark.selected") == ["n12", "n13"]
    browser.all("#levels label")[1].click()
    assert not browser.all(".selected[data-community]")


def test_a_grouping_that_is_no_level_has_no_relatives(browser, tmp_path):
    open_nested(browser, tmp_path, exact=[0, 0, 1, 2])
    assert chosen_level(browser) == "This result 3 communities"
    browser.one('#map [data-community="0"]').click()
    assert browser.texts("#detail h2") == ["Community 0"]
    assert not browser.all("#parent, #children")
    browser.all("#levels label")[1].click()
    assert listed(browser) == [0, 1, 2, 3]


def test_ids_stay_text_among_many_children(browser, tmp_path):
    ids = [*AWKWARD_IDS, "lone \ud800", *range(100, 112)]
    write_levels(tmp_path, ids, np.eye(30), [[0] * 30], level=1)
    report(tmp_path)
    browser.open(tmp_path / "report.html")
    browser.one("#map .mark").click()
    assert browser.texts("#children summary") == ["6 more"]
    assert len(browser.all("#children button")) == 30
    browser.one("#children button").click()
    assert browser.texts("#communities .node", "title") == AWKWARD_IDS[:10]
    assert (len(browser.all("script")), browser.all("b")) == (2, [])


def test_search_is_cut_at_other_levels_first(browser, tmp_path, monkeypatch):
    for name, limit in {"MAX_BYTES": 170_000, "_OTHER_SEARCH_BYTES": 100}.items():
        monkeypatch.setattr(f"clago_stream.output.report.page.{name}", limit)
    random = np.random.default_rng(0)
    labels, ids = random.integers(16, size=12_000), [f"n{node:05}" for node in range(12_000)]
    write_levels(tmp_path, ids, np.eye(16)[labels], [np.arange(16) // 2, np.arange(16) // 4])
    said = write_report(tmp_path, tmp_path / "report.html")
    assert [line.split(" for ")[0] for line in said if "Search" in line] == [
        "Search has the other levels' communities"
    ]
    browser.open(tmp_path / "report.html")
    browser.one("#query").send_keys("n11999", Keys.ENTER)
    browser.wait(lambda: browser.texts("#detail li > span") == ["100%"])
    browser.all("#levels label")[1].click()
    browser.wait(lambda: "see levels/1.txt" in browser.one("#detail").text)

    lines = (tmp_path / "levels/1.txt").read_text().splitlines()
    (home,) = (str(at) for at, line in enumerate(lines) if "n00500" in line)
    browser.search("n00500")
    browser.one("#matches .node").click()
    assert browser.texts("#detail li > *") == [home, "100%"]


def test_one_level_has_no_control(browser, tmp_path):
    write_levels(tmp_path, list("ab"), np.eye(2), [])
    report(tmp_path)
    browser.open(tmp_path / "report.html")
    browser.one("#map .mark").click()
    assert browser.texts("#detail h2") == ["Community 0"]
    assert not browser.one("#levels").is_displayed()


def test_a_tracked_result_has_a_timeline(browser, tmp_path):
    first, second, third = range(8), range(8, 14), range(20, 26)
    steps = [[first, second, third], [range(14), third], [first, second, third], [first, second]]
    contacts = (
        f"{u} {v} {time}\n"
        for time, cliques in enumerate(steps)
        for clique in cliques
        for u in clique
        for v in range(clique.start, u)
    )
    (tmp_path / "contacts.txt").write_text("".join(contacts))
    track(tmp_path / "contacts.txt", tmp_path, "1", "1")
    report(tmp_path)
    browser.open(tmp_path / "report.html")

    events = list(map(json.loads, (tmp_path / "events.jsonl").read_text().splitlines()))
    for kind in ("birth", "merge", "split", "death"):
        happened = sum(event["event"] == kind for event in events)
        assert len(browser.all(f"#timeline .event.{kind}")) == happened > 0
    assert "Conductance needs --graph" in browser.one("#communities .note").text
    newest = str(max(listed(browser)))
    browser.one(f'#timeline .mark[data-community="{newest}"]').click()
    assert browser.texts("#map .mark.selected", "data-community") == [newest]
    assert browser.texts("#detail dd")[0] == "6"


def test_the_timeline_has_dates_gaps_sizes_revivals_and_today_first(browser, tmp_path):
    """Forty cliques come and go. A small one is there on the first and the last day."""
    day, small = 86400, [f"<b>{node}" for node in range(4)]
    meetings = [(n // 20, range(10 * n, 10 * n + 8)) for n in range(40)] + [(0, small), (9, small)]
    contacts = (
        f"{u} {v} {1_700_000_000 + day * time}\n"
        for time, clique in meetings
        for u, v in combinations(clique, 2)
    )
    (tmp_path / "contacts.txt").write_text("".join(contacts))
    track(tmp_path / "contacts.txt", tmp_path, "1d", "1d", remember="2w")
    report(tmp_path)
    browser.open(tmp_path / "report.html")

    (alive,) = map(str, listed(browser))
    assert browser.texts("#timeline .mark", "data-community")[0] == alive
    assert browser.texts("#timeline .group") == ["At the last step", "Ended"]
    assert browser.texts("#timeline .time")[0] == "2023-11-15"
    assert browser.texts("#timeline .gap") == ["No edges for 7 steps from 2023-11-17"]
    latest = browser.texts("#events tbody tr:first-child td")
    assert latest == ["2023-11-24", "revival", "", f"{alive} 4 members"]
    browser.one(f'#timeline .mark[data-community="{alive}"]').click()
    assert browser.texts("#timeline .event.selected") == ["●", "\N{MULTIPLICATION SIGN}", "○"]
    assert not browser.all("b")
