"""Write coarse.inp and fine.inp: a beam's side view in plane-stress elements. No campaign runs this."""

from pathlib import Path

LENGTH, HEIGHTS = (
    400,
    (0, 10, 40, 70, 80),
)  # in mm. The lowest and the highest row of elements are the flanges
CORNERS = [(0, 0), (2, 0), (2, 2), (0, 2)]  # of an element, in half its sides
MIDDLES = [(1, 0), (2, 1), (1, 2), (0, 1)]


def mesh(columns: int, offsets: list[tuple[int, int]]) -> str:
    rows, nodes, parts = len(HEIGHTS) - 1, {}, {"ROOT": [], "TIP": [], "WEB": []}
    for column in range(columns):
        for row in range(rows):
            own = [nodes.setdefault((2 * column + i, 2 * row + j), len(nodes) + 1) for i, j in offsets]
            part = "WEB" if 0 < row < rows - 1 else "ROOT" if 2 * column < columns else "TIP"
            parts[part].append(", ".join(map(str, [1 + column * rows + row, *own])))
    lines = ["*NODE, NSET=NODES"]
    for (i, j), node in nodes.items():
        lines.append(
            f"{node}, {LENGTH * i / (2 * columns):g}, {(HEIGHTS[j // 2] + HEIGHTS[(j + 1) // 2]) / 2:g}"
        )
    for part, elements in parts.items():
        lines += [f"*ELEMENT, TYPE=CPS{len(offsets)}, ELSET={part}", *elements]
    lines += ["*NSET, NSET=WALL", *(str(node) for (i, _), node in nodes.items() if i == 0)]
    lines += ["*NSET, NSET=LOADED", str(nodes[2 * columns, rows])]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("coarse.inp").write_text(mesh(6, CORNERS))
    Path(__file__).with_name("fine.inp").write_text(mesh(16, CORNERS + MIDDLES))
