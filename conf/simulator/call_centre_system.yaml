_target_: featcal.simulators.CallCentreSystem
