_target_: featcal.simulators.GammaWeibullQueue
