"""Make reports, and read their data back without a browser."""

import json
import re
import zlib
from base64 import b64decode

import numpy as np
from scipy.sparse import csr_array

from clago_stream.fit.results import make_result
from clago_stream.graph.graph import Graph
from clago_stream.model.levels.hierarchy import Hierarchy
from clago_stream.output.files import write_result
from clago_stream.output.report.page import write_report
from clago_stream.settings import ResultSettings


def make_report(folder, ids, gamma, edges=None, weights=None):
    """`edges` are pairs of places in `ids`."""
    ids = np.array(ids, object)
    write_result(folder, ids, csr_array(gamma), {"nodes": len(ids)})
    graph = None if edges is None else Graph.from_edges(ids, *np.transpose(edges), weights)
    write_report(folder, folder / "report.html", graph)
    return folder / "report.html"


def write_levels(folder, ids, shares, homes, community_ids=None, exact=None, **settings):
    """`homes[i]` groups the columns of `shares` at level i + 1, and `exact` at no level."""
    ids, homes = np.array(ids, object), tuple(np.array(each, np.int32) for each in homes)
    hierarchy = Hierarchy(homes=homes, exact=exact and np.array(exact, np.int32))
    asked = ResultSettings(n_communities=exact and max(exact) + 1, **settings)
    lasting = community_ids and np.array(community_ids)
    result = make_result(ids, csr_array(shares), asked, {}, 0, lasting, hierarchy=hierarchy)
    levels = sorted(result.levels.each(), key=lambda level: level.number)
    summary = result.summary | {"levels": [len(level.parents) for level in levels]}
    write_result(folder, ids, result.memberships, summary, result.community_ids, levels=levels)


def write_nested(folder, ids=None, **options):
    """Levels of 4, 2 and 1 communities of 14 nodes. n0 is in three of the finest, and n5 in two."""
    shares = np.eye(4)[np.repeat(range(4), [5, 4, 3, 2])]
    shares[0], shares[5] = [0.6, 0.3, 0.1, 0], [0.2, 0.8, 0, 0]
    ids = ids or [f"n{node}" for node in range(14)]
    write_levels(folder, ids, shares, [[0, 0, 1, 1], [0, 0, 0, 0]], **options)
    return folder / "report.html"


def part(page, name, other=None):
    """`other` is a place among the levels that are not the result's own."""
    packed = json.loads(re.search(r'application/json">(.*?)</script>', page.read_text())[1])
    packed = packed if other is None else packed["levels"][other]
    return json.loads(zlib.decompress(b64decode(packed[name])))
