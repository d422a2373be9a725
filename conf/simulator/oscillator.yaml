_target_: featcal.simulators.Oscillator
