# A series' summaries, and its estimates under a learned density of one step given its past.
# Options, such as extractor.runs=3000 or extractor.path=FILE: see docs/features.md.
name: series
