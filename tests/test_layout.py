import ast

from helpers import ROOT

# Each may import only from those before it.
LAYERS = [
    *(
        "validation",
        "locks",
        "settings",
        "codes",
        "model",
        "files",
        "kernels",
        "priors",
        "gap",
        "decoding",
        "readout",
    ),
    *("two_stage", "ensemble", "likelihood", "baselines", "streaming", "decoder", "stream"),
    *("plugin", "sampling", "cluster"),
    *(
        "analysis",
        "rare",
        "diagnosis",
        "learning",
        "drawing",
        "paper",
        "cli",
        "experiments",
        "__main__",
        "__init__",
    ),
]


def test_imports_point_one_way():
    source = ROOT / "src/sinter_pcwd"
    for file in source.rglob("*.py"):
        own = LAYERS.index(file.relative_to(source).with_suffix("").parts[0])
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("sinter_pcwd."):
                assert LAYERS.index(node.module.split(".")[1]) <= own, f"{file}: {node.module}"
