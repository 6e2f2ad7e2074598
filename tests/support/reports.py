"""Make reports, and read their data back without a browser."""

import json
import re
import zlib
from base64 import b64decode

import numpy as np
from scipy.sparse import csr_array

from clago_stream.graph.graph import Graph
from clago_stream.output.files import write_result
from clago_stream.output.report.page import write_report


def make_report(folder, ids, gamma, edges=None, weights=None):
    """`edges` are pairs of places in `ids`."""
    ids = np.array(ids, object)
    write_result(folder, ids, csr_array(gamma), {"nodes": len(ids)})
    graph = None if edges is None else Graph.from_edges(ids, *np.transpose(edges), weights)
    write_report(folder, folder / "report.html", graph)
    return folder / "report.html"


def part(page, name):
    packed = json.loads(re.search(r'application/json">(.*?)</script>', page.read_text())[1])
    return json.loads(zlib.decompress(b64decode(packed[name])))
