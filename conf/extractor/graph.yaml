# A graph's spectrum, and a network on each node that learns to predict the parameters.
# Options, such as extractor.runs=5000 or extractor.path=FILE: see docs/features.md.
name: graph
