_target_: featcal.simulators.Garch
