_target_: featcal.simulators.MM1Queue
