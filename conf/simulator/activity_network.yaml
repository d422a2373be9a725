_target_: featcal.simulators.ActivityNetwork
