"""The experiments. Each gives its steps, its evaluation and when a finding may be used."""
