# Daily prices as blocks of 250 log returns. Give observed.path.
path: ???
layout: daily
block: 250
transform: log_returns
