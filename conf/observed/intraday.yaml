# Quotes, second bars or LOBSTER pairs as the market simulator's output:
# half hours of 1 s log returns in US trading hours. Give observed.path.
path: ???
hours: "09:30-16:00"
window: 30min
step: 1s
transform: log_returns
