# Keys that every command shares.
defaults:
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none
  - _self_

seed: 0
alpha: 0.05
workers: null  # every core
timeout: null  # seconds for one candidate
output_dir: null  # a folder under outputs/ named after the settings, so the same command resumes
models_dir: models
progress: true

hydra:
  job:
    chdir: false
  run:
    dir: .
  sweep:
    subdir: ${hydra.job.num}
  output_subdir: null
  help:
    template: |
      Change a setting with key=value, and choose from a group with group=option.
      With -m, key=a,b runs once for each value.

      == Groups ==
      $APP_CONFIG_GROUPS
      == Settings ==
      $CONFIG
