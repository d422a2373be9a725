_target_: featcal.simulators.Market
