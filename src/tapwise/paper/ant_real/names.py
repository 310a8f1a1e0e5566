"""The estimators of experiment 5, and the pairs of them that are compared."""

ESTIMATORS = {
    "mir": "MIR on raw traces",
    "mir_evened": "MIR on preprocessed traces",
    "ccf": "the paper's CCF",
    "ccf_symmetric": "CCF in both directions",
}
CONTRASTS = (
    ("mir", "ccf"),
    ("mir", "ccf_symmetric"),
    ("mir_evened", "ccf"),
    ("mir_evened", "ccf_symmetric"),
)
