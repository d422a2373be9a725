# featcal train: train an extractor and store it in models_dir, where calibrate finds it.
# It takes calibrate's keys, so that the same settings serve both.
defaults:
  - calibrate
  - _self_
