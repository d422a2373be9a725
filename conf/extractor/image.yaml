# An image's spectrum, and filters that learn to predict the parameters.
# Options, such as extractor.runs=5000 or extractor.path=FILE: see docs/features.md.
name: image
