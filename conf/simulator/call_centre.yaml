_target_: featcal.simulators.CallCentreModel
