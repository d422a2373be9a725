# A torch module of your own, trained to predict the parameters: see docs/features.md.
name: embedding
module: null  # file.py:Class
