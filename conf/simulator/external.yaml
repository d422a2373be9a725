# A program in any language. Options: see docs/own-simulator.md.
_target_: featcal.simulators.ExternalProgram
command: ???  # such as "./model --rate {rate} --seed {seed}"
