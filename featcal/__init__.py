"""Which parameter values of a stochastic simulator could have produced the data?"""
