# featcal infer: the best point and each parameter's interval, from one observed run or many.
defaults:
  - common
  - simulator: market
  - observed: simulated
  - extractor: contrastive  # any other is what the network is given, such as extractor=summaries
  - executor: local
  - _self_

space: {}  # space.mu=[0,2]  space.rate=[1e-3,1,log]  space.agents=[10,500,int]  space.rule=[a,b]
fixed: {}  # parameters with one value
constraints: []  # 'constraints=[alpha + beta < 1, low < high]'
truth: {}  # the parameters behind simulated data, where they are not the simulator's defaults
conditions: null  # a table's path: what is known of each observed run, a row each
simulations:  # past runs; with simulator=none, they are all that there is
  parameters: null  # a table's path, with a row for each run
  runs: null  # a path, read as observed data are
guarantee: null  # exact: the tested runs never steer the network; approximate: no tests
rounds: null  # the most rounds; 1 trains once, on the whole box; by default as many as pay
structure: null  # vector, series, image, set or graph, or these by output; by default a guess
embedding: null  # file.py:Class, a torch module of your own that is trained to read a run
budget: null  # all simulator runs; by default 50,000 for training, and enough for the tests
n_simulations: null  # runs for each test; by default ten for each observed run, and at least 399
realism: null  # true, false, or options such as realism.autocorrelation_lag=25
