"""Models × cases × repetitions, to a table and plots. `contract` says what a kind of study supplies."""
