_target_: featcal.simulators.MM1KQueue
