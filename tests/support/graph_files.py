"""One small graph in many formats."""

import io
import json

import networkx as nx
import numpy as np
import openpyxl

TIES = {"al bo": 2, "al cy": 0.5, "bo cy": 4, "cy ed": 1}
NAMES = ["al", "bo", "cy", "di", "ed"]  # di has no edge
LABELS = " ".join(NAMES)
GRAPH = nx.empty_graph(NAMES)
GRAPH.add_weighted_edges_from((*pair.split(), weight) for pair, weight in TIES.items())
FRAME = nx.to_pandas_adjacency(GRAPH)
EDGES = nx.to_pandas_edgelist(GRAPH)
ROWS = FRAME.to_csv(sep=" ", header=False, index=False)
VERTICES = "".join(f'{place} "{name}"\n' for place, name in enumerate(NAMES, 1))
NUMBERED = "1 2 2\n1 3 0.5\n2 3 4\n3 5\n"
LINKS = [
    {"source": NAMES.index(u), "target": NAMES.index(v), "value": w} for u, v, w in EDGES.values
]


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    book.save(saved)
    return saved.getvalue()


def npz(**arrays):
    saved = io.BytesIO()
    np.savez(saved, **arrays)
    return saved.getvalue()


WHOLE = {
    "matrix": FRAME.to_csv(),
    "matrix with a corner": FRAME.to_csv(index_label="name", sep="\t"),
    "matrix with a title": "Who knows whom\n\n" + FRAME.to_csv(),
    "matrix with sums": FRAME.assign(Total=FRAME.sum())
    .T.assign(Total=FRAME.sum())
    .fillna(15)
    .to_csv(),
    "matrix from R": FRAME.to_csv(sep=" ", index_label=False),
    "matrix, labels on top": FRAME.to_csv(index=False),
    "matrix, labels beside": FRAME.to_csv(header=False),
    "matrix, shuffled": FRAME.iloc[::-1].to_csv(),
    "triangle with gaps": FRAME.where(np.triu(FRAME) > 0).to_csv(sep=";", decimal=","),
    "dl": f"dl n = 5\nlabels:\n{','.join(NAMES)}\ndata:\n{ROWS}",
    "dl, embedded": "DL N=5 FORMAT=FULLMATRIX LABELS EMBEDDED\nDATA:\n" + FRAME.to_csv(sep=" "),
    "dl, half": f"dl n=5 format=lowerhalf diagonal=absent\nlabels:\n{LABELS}\n"
    "data:\n2 .5\n4 0 0 0 0 0 1 0",
    "dl, edges": "dl\nn=5\nformat=el1\nlabels embedded:\n"
    "data:\nal bo 2\nAL cy .5\nbo cy 4\ndi\ncy ed\n",
    "dl, both labels": f"DL\nNR=5, NC=5\nROW LABELS:\n{LABELS}\nCOLUMN LABELS:\n{LABELS}\n"
    f"DATA:\n{ROWS}",
    "gexf": "\n".join(nx.generate_gexf(GRAPH)),
    "node-link": json.dumps(nx.node_link_data(GRAPH, edges="edges")),
    "node-link, indented": json.dumps(nx.node_link_data(GRAPH, edges="links"), indent=1),
    "adjacency": json.dumps(nx.adjacency_data(GRAPH)),
    "cytoscape": "// exported\n" + json.dumps(nx.cytoscape_data(GRAPH)),
    "d3": json.dumps({"nodes": [{"name": name} for name in NAMES], "links": LINKS}),
    "infomap": f"# made by hand\n*Vertices\n{VERTICES}*Links 4\n{NUMBERED}",
    "infomap, node weights": "*Vertices 5\n"
    + VERTICES.replace('"\n', '" 0.2\n')
    + f"*Edges\n{NUMBERED}",
    "pajek project": f'A title\n*Network x\n*Vertices 5\n{VERTICES}*Matrix :1 "kin"\n{ROWS}\n'
    "*Partition p\n*Vertices 5\n" + "1\n" * 5,
    "pajek relations": f'*Vertices 5\n{VERTICES}*Arcs :1 "a"\n1 2 2\n1 3 .5\n'
    "*Edges\n2: 2 3 4\n2: 3 5\n",
    "workbook matrix": workbook(ties=[[None, *NAMES], *FRAME.itertuples()]),
}
EDGES_ONLY = {
    **{
        orient: EDGES.to_json(orient=orient)
        for orient in ("records", "columns", "split", "values", "table")
    },
    "indented records": EDGES.to_json(orient="records", indent=2),
    "networkx's triples": json.dumps(list(GRAPH.edges(data=True))),
    "string": "protein1 protein2 neighborhood combined_score\n"
    + EDGES.assign(n=0)[["source", "target", "n", "weight"]].to_csv(
        sep=" ", header=False, index=False
    ),
    "workbook": workbook(
        People=[("id", "age"), ("al", 3)], Sheet2=[("Friends",), (), EDGES, *EDGES.values]
    ),
}
