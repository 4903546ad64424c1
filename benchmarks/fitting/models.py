"""The models that the fit is trained on. `parts/confidence.py` checks it on others."""

# By family of codes, each from quiet to its threshold: otherwise the fit could not tell how hard a
# model is from what kind it is. A family is held out as a whole when terms are chosen.
FAMILIES = {
    "superdense": """
        superdense:3:0.001 superdense:3:0.004
        superdense:5:0.001 superdense:5:0.003 superdense:7:0.002 superdense:7:0.004
        superdense:9:0.002 superdense:11:0.001 superdense-z:7:0.0004 superdense-z:9:0.001
        superdense-uniform:7:0.001 superdense-uniform:7:0.004 superdense-uneven:5:0.001""",
    "torus": """
        toric:1:0.02 toric:1:0.05 toric:1:0.1 toric:2:0.04 toric:2:0.12 toric:4:0.1
        toric:4:0.17""",
    "triangle": """
        triangular:3:0.1 triangular:5:0.05 triangular:9:0.1 triangular:15:0.15 488:9:0.05
        bit-flip:3:0.05 bit-flip:11:0.04 bit-flip:15:0.1""",
    "other colour circuits": """
        phenomenological:5:0.02 phenomenological:7:0.04 one-ancilla:7:0.001 one-ancilla:9:0.002
        one-ancilla-488:7:0.001 one-ancilla-488:9:0.0005""",
    "matching": """
        surface:5:0.012 surface:7:0.005 surface:7:0.016 surface:11:0.004 repetition:9:0.03
        chain:5:0.2 chain:11:0.1 ring:3:0.2 ring:7:0.15""",
    "computations": """
        clifford-8-8:5:0.001 cx-4-8:5:0.0006 cz-3-6:7:0.0015 clifford-4-8:3:0.0005
        clifford-4-8:5:0.002 cx-4-8:5:0.002 cx-2-4:5:0.001 clifford-2-4:5:0.001""",
    "bicycle": """
        bicycle:108:0.015 bicycle:108:0.04 bicycle:144:0.02 bicycle:144:0.04 bicycle:144:0.08
        bicycle-circuit:108:0.003 bicycle-circuit:108:0.005""",
    "product": "product:3:0.01 product:4:0.01 product:4:0.03 product-circuit:3:0.001",
    "deformed": "deformed:7:0.08 deformed:7:0.15 deformed:9:0.2 deformed:11:0.3",
    "3d": "3d:4:0.004 3d:4:0.015 3d:6:0.006 3d:6:0.015 3d:8:0.01",
    "loss": """
        loss:3:0.005 loss:5:0.002 loss:7:0.004 leakage:5:0.002 loss-unchecked:5:0.003
        only-loss:3:0.012 only-loss:5:0.007""",
    "erasure": "erasure:7:0.15 erasure:7:0.3 erasure:11:0.25",
    "soft readout": "analog:3:0 analog:5:0 analog:7:0",
    # Each of these stands for many small models.
    "random": "random-1 random-2 random-3 random-4 random-own-1 random-own-2",
}
FAMILY_OF = {name: family for family, names in FAMILIES.items() for name in names.split()}
# Their shots have priors of their own.
WITH_OWN_PRIORS = {"loss", "erasure", "soft readout"}
# For the way in which a region's chance of failing is shared out among single observables.
SEVERAL_OBSERVABLES = [
    "toric:2:0.1",
    "toric:4:0.13",
    "triangular:9:0.12",
    "488:9:0.1",
    "488:9:0.14",
    "triangular:7:0.15",
    "erasure:11:0.25",
    "bicycle:108:0.05",
    "clifford-4-8:3:0.001",
    "cx-4-8:5:0.002",
]
