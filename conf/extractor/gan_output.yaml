# The output of a GAN's discriminator. It shares its model with gan.
# Options, such as extractor.n_features=57 or extractor.path=FILE: see docs/extractors.md.
name: gan_output
preset: default  # or paper
