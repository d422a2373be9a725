# Named summaries of each series. Nothing is trained.
name: summaries
